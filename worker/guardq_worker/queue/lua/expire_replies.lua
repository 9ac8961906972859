-- Sent in one write with a batch of verdicts. By now Redis has handed each to its waiting caller, as a rule.
local unpack = unpack or table.unpack

local function expire(first, last)
  if redis.call('EXISTS', unpack(KEYS, first, last)) == 0 then return end
  if last - first < 8 then
    for index = first, last do redis.call('PEXPIRE', KEYS[index], ARGV[1]) end
  else
    local middle = math.floor((first + last) / 2)
    expire(first, middle)
    expire(middle + 1, last)
  end
end
expire(1, #KEYS)
