-- Takes jobs into a worker's hands. Returns how many are left, then {id, size, ms left, data, has a callback} for each.
-- Under a memory limit, Redis lets a script write freely once it has run a command that frees memory, such as LREM.
local queue, inbox, held = KEYS[1], KEYS[2], KEYS[3]
local job_prefix, after_wait, only_short = ARGV[1], ARGV[2] == '1', ARGV[3] == '1'
local room, most, workers = tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6])
local short_bytes, max_bytes, envelope_bytes = tonumber(ARGV[7]), tonumber(ARGV[8]), tonumber(ARGV[9])
local reply, taken = {0}, {}

local function size_of(id)
  local size = redis.pcall('HSTRLEN', job_prefix .. id, 'data')
  return type(size) == 'number' and size or 0
end

local function take(id, size)
  local job = job_prefix .. id
  if size == 0 then redis.call('DEL', job) end -- past its deadline, or never a job
  if size == 0 or taken[id] then -- an id pushed many times must not multiply its data
    redis.call('LREM', held, -1, id)
    return
  end
  taken[id] = true
  local fields = redis.call('HMGET', job, size <= max_bytes and 'data' or '',
    'success_callback_name', 'failure_callback_name', 'stopped_callback_name', 'webhooks')
  local callback = 0
  for index = 2, 5 do
    if fields[index] and fields[index] ~= '' and fields[index] ~= '[]' then callback = 1 end
  end
  reply[#reply + 1] = {id, size, redis.call('PTTL', job), fields[1] or '', callback}
  room = room - math.max(size - envelope_bytes, 16)
end

-- Ids that the worker already holds, and wants to read.
for index = 10, #ARGV do take(ARGV[index], size_of(ARGV[index])) end
if #ARGV >= 10 then return reply end

if after_wait then
  local id = redis.call('LMOVE', inbox, held, 'LEFT', 'RIGHT')
  if not id then return reply end
  take(id, size_of(id))
end

local depth = redis.call('LLEN', queue)
if depth > 0 then
  -- A fair share only, so that the end of a burst is spread over the fleet.
  most = math.min(most, math.ceil((depth + #reply - 1) / workers))
  for _, id in ipairs(redis.call('LRANGE', queue, 0, 255)) do
    if room <= 0 or #reply > most then break end
    local size = size_of(id)
    if not only_short or size <= short_bytes then
      redis.call('LREM', queue, 1, id)
      redis.call('RPUSH', held, id)
      depth = depth - 1
      take(id, size)
    end
  end
end
reply[1] = depth
return reply
