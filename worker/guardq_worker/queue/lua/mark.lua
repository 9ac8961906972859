-- Sets whether a job is on its last try, and returns whether it already was. A job that is gone stays gone.
local job, last_try = KEYS[1], ARGV[1] == '1'

local was = redis.call('HDEL', job, 'last_try')
if last_try and redis.call('EXISTS', job) == 1 then redis.call('HSET', job, 'last_try', '1') end
return was
