-- Bounds the cache: a full generation replaces the one before it, and keeps its expiry.
local new, old, most = KEYS[1], KEYS[2], tonumber(ARGV[1])

if redis.call('HLEN', new) >= most then
  redis.call('UNLINK', old)
  redis.call('RENAME', new, old)
end
