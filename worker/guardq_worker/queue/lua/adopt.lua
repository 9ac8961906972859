-- Moves every id in the given lists into a worker's hands, and returns them. They never go back on the queue,
-- where an adapter could take a job that killed the last worker for one that no worker saw.
local leases, held, lease = KEYS[1], KEYS[2], ARGV[1]

if redis.call('ZREM', leases, lease) == 0 and lease ~= '' then return {} end -- another worker was first
local ids = {}
for index = 3, #KEYS do
  for _, id in ipairs(redis.call('LRANGE', KEYS[index], 0, -1)) do ids[#ids + 1] = id end
  redis.call('DEL', KEYS[index])
end
for _, id in ipairs(ids) do redis.call('RPUSH', held, id) end
return ids
