-- Removes the text and gives the verdict, in one step. Only whoever removes the job may answer it.
local job, held, reply, audit = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local id, verdict, reply_ttl_ms, audit_length, audit_field, entry = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5], ARGV[6]

local awaited = redis.call('DEL', job) == 1
redis.call('LREM', held, 1, id)
if awaited and verdict ~= '' then
  redis.pcall('RPUSH', reply, verdict)
  redis.call('PEXPIRE', reply, reply_ttl_ms)
  if audit_length ~= '0' then
    redis.pcall('XADD', audit, 'MAXLEN', '~', audit_length, '*', audit_field, entry)
    -- Not among KEYS: an ACL without this stream would refuse the whole script.
    if ARGV[7] ~= '' then redis.pcall('XADD', ARGV[7], 'MAXLEN', '~', audit_length, '*', audit_field, entry) end
  end
end
