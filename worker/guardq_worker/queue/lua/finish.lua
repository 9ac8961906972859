-- Removes each job's text and gives its verdict, in one step. Only whoever removes a job may answer it.
local held, audit = KEYS[1], KEYS[2]
-- The stream of flagged verdicts is not among KEYS, since an ACL without it would refuse the whole script.
local job_prefix, flagged, audit_length, audit_field, reply_ttl_ms = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local first, stride = 6, 5 -- then for each job: id, reply key, verdict, audit entry, whether it is flagged
local unpack = unpack or table.unpack
local keys, times = {}, {}
for index = first, #ARGV, stride do
  local id = ARGV[index]
  if not times[id] then keys[#keys + 1] = job_prefix .. id end
  times[id] = (times[id] or 0) + 1
end

local removed_together = #keys > 3 and redis.call('EXISTS', unpack(keys)) == #keys
if #keys > 3 then
  local kept = {}
  for _, id in ipairs(redis.call('LRANGE', held, 0, -1)) do
    if (times[id] or 0) > 0 then times[id] = times[id] - 1 else kept[#kept + 1] = id end
  end
  if removed_together then redis.call('DEL', held, unpack(keys)) else redis.call('DEL', held) end
  for start = 1, #kept, 1000 do redis.call('RPUSH', held, unpack(kept, start, math.min(start + 999, #kept))) end
end

local answered = {}
for index = first, #ARGV, stride do
  local id, reply, verdict, entry, is_flagged = unpack(ARGV, index, index + 4)
  if #keys <= 3 then redis.call('LREM', held, 1, id) end
  if not answered[id] and (removed_together or redis.call('DEL', job_prefix .. id) == 1) and verdict ~= '' then
    answered[id] = true
    redis.pcall('RPUSH', reply, verdict)
    if reply_ttl_ms ~= '' then redis.call('PEXPIRE', reply, reply_ttl_ms) end
    if audit_length ~= '0' then
      local add = {'XADD', audit, 'MAXLEN', '~', audit_length, '*', audit_field, entry}
      redis.pcall(unpack(add))
      add[2] = flagged
      if is_flagged == '1' and (not redis.acl_check_cmd or redis.acl_check_cmd(unpack(add))) then
        redis.pcall(unpack(add))
      end
    end
  end
end
