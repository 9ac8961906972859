-- Takes jobs into a worker's hands, with two commands a job. Returns
--   how many are left on the queue,
--   {id, size, gateway, ms left, data, has a callback} for each job taken,
--   the ids of the long jobs that were passed over, {id, size, gateway} for those that are new to the worker,
--   and whether the whole queue was seen.
-- Under a memory limit, Redis lets a script write freely once it has run a command that frees memory, such as LREM.
local queue, inbox, held = KEYS[1], KEYS[2], KEYS[3]
local job_prefix, mode, max_bytes, envelope_bytes = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local room, most, long_slots = tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7])
local short_bytes, workers = tonumber(ARGV[8]), tonumber(ARGV[9])
local first_named, first_known = 11, 11 + tonumber(ARGV[10]) -- ids to take, then ids to pass over
local unpack = unpack or table.unpack
local jobs, passed, described, seen, known, bytes_read = {}, {}, {}, {}, {}, 0
for index = first_known, #ARGV do known[ARGV[index]] = true end

-- Nothing for a job that is past its deadline or never was one, or for an id that was pushed twice.
local function read(id)
  if seen[id] then return nil end
  local fields = redis.pcall('HMGET', job_prefix .. id, 'data', 'gateway',
    'success_callback_name', 'failure_callback_name', 'stopped_callback_name', 'webhooks')
  if type(fields) == 'table' and fields[1] and fields[1] ~= '' then
    bytes_read = bytes_read + #fields[1]
    fields[2] = string.sub(fields[2] or '', 1, 256)
    return fields
  end
  redis.call('DEL', job_prefix .. id)
end

local function take(id, fields)
  local size, callback = #fields[1], 0
  for index = 3, 6 do
    if fields[index] and fields[index] ~= '' and fields[index] ~= '[]' then callback = 1 end
  end
  seen[id] = true
  jobs[#jobs + 1] = {id, size, fields[2], redis.call('PTTL', job_prefix .. id), size <= max_bytes and fields[1] or '', callback}
end

local function admit(id, fields)
  local size = #fields[1]
  if size <= short_bytes then
    room = room - math.max(size - envelope_bytes, 16)
  elseif long_slots > 0 then
    long_slots = long_slots - 1
  else
    known[id], described[#described + 1] = true, {id, size, fields[2]}
    return false
  end
  take(id, fields)
  return true
end

local to_hold = {}
for index = first_named, first_known - 1 do
  local id = ARGV[index]
  if mode == 'held' then
    local fields = read(id)
    if fields then take(id, fields) else redis.call('LREM', held, -1, id) end
  elseif redis.call('LREM', queue, 1, id) == 1 then
    local fields = read(id)
    if fields then
      take(id, fields)
      to_hold[#to_hold + 1] = id
    end
  end
end
if mode == 'held' then return {0, jobs, {}, {}, 0} end

if mode == 'after_wait' then
  local id = redis.call('LMOVE', inbox, held, 'LEFT', 'RIGHT')
  if not id then return {0, {}, {}, {}, 1} end
  local fields = read(id)
  if not fields then
    redis.call('LREM', held, -1, id)
  elseif not admit(id, fields) then
    redis.call('LMOVE', held, queue, 'RIGHT', 'LEFT')
  end
end

local window = 256 + #ARGV - first_known + 1
local ids = redis.call('LRANGE', queue, 0, window - 1)
local depth = #ids < window and #ids or redis.call('LLEN', queue)
-- A fair share only, so that the end of a burst is spread over the fleet.
most = math.min(most, math.ceil((depth + #jobs) / workers))
local head, beyond, looked_at = 0, {}, 0 -- what leaves the queue: from its head, and from behind a job that stays
for _, id in ipairs(ids) do
  if room <= 0 or #jobs >= most or bytes_read > 8000000 then break end
  looked_at = looked_at + 1
  local fields = not known[id] and read(id)
  if known[id] or (fields and not admit(id, fields)) then
    passed[#passed + 1] = id
  else
    if fields then to_hold[#to_hold + 1] = id end
    if #passed == 0 then head = head + 1 else beyond[#beyond + 1] = id end
  end
end
if head > 0 then redis.call('LPOP', queue, head) end
for _, id in ipairs(beyond) do redis.call('LREM', queue, 1, id) end
if #to_hold > 0 then redis.call('RPUSH', held, unpack(to_hold)) end
local left = depth - head - #beyond
for _, job in ipairs(jobs) do -- a long job that was pushed many times must not be read many times
  if left > 0 and job[2] > short_bytes then left = left - redis.call('LREM', queue, 0, job[1]) end
end
return {left, jobs, passed, described, looked_at == depth and 1 or 0}
