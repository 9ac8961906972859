-- Puts a backlog in fair order, and hands the worker those jobs that cannot be served in time, to refuse.
local queue, held, lock = KEYS[1], KEYS[2], KEYS[3]
local job_prefix, short_bytes, most = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local ms_per_byte, wait = tonumber(ARGV[4]), tonumber(ARGV[5])

if redis.call('EXISTS', lock) == 1 then return {} end
local ids = redis.call('LRANGE', queue, 0, -1)
redis.call('DEL', queue)
-- Sorting holds Redis up, so a longer queue is sorted less often.
redis.call('SET', lock, '', 'PX', 50 + math.floor(#ids / 10))

-- Each gateway has a line for short texts and one for long, and every line gets an equal share of bytes.
local jobs, ahead, seen = {}, {}, {}
for arrival, id in ipairs(ids) do
  local job = job_prefix .. id
  local size = redis.pcall('HSTRLEN', job, 'data')
  if type(size) ~= 'number' or size == 0 then
    redis.call('DEL', job)
  elseif not seen[id] then
    seen[id] = true
    local line = (size > short_bytes and 'long ' or 'short ') .. (redis.call('HGET', job, 'gateway') or '')
    local turn = ahead[line] or 0
    ahead[line] = turn + size
    jobs[#jobs + 1] = {id = id, size = size, left = redis.call('PTTL', job), turn = turn, arrival = arrival}
  end
end
table.sort(jobs, function(a, b)
  if a.turn ~= b.turn then return a.turn < b.turn end
  return a.arrival < b.arrival
end)

local kept, refused = 0, {}
for _, job in ipairs(jobs) do
  local cost = job.size * ms_per_byte
  -- A job's own cost is a guess (it may be cached), so it alone never refuses the job.
  local late = job.left >= 0 and wait + cost > 0.85 * job.left and wait > 0.25 * job.left
  if late or kept >= most then
    redis.call('RPUSH', held, job.id)
    refused[#refused + 1] = job.id
  else
    redis.call('RPUSH', queue, job.id)
    kept, wait = kept + 1, wait + cost
  end
end
return refused
