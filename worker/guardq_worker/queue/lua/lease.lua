-- Renews a worker's leases. Returns the time, and those of other workers that have run out.
local leases, lease_ms = KEYS[1], tonumber(ARGV[1])

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
redis.call('ZREM', leases, '') -- a command that frees memory lets the rest run when Redis is full
local renewed = {'ZADD', leases}
for index = 2, #ARGV do
  renewed[#renewed + 1] = now + lease_ms
  renewed[#renewed + 1] = ARGV[index]
end
redis.call((unpack or table.unpack)(renewed))
return {now, redis.call('ZRANGEBYSCORE', leases, '-inf', now)}
