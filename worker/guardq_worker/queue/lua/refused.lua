-- Those of the given commands that this user's ACL would refuse. None is run.
local refused = {}

for _, command in ipairs(ARGV) do
  local words = {}
  for word in string.gmatch(command, '%S+') do words[#words + 1] = word end
  if redis.acl_check_cmd and not redis.acl_check_cmd((unpack or table.unpack)(words)) then
    refused[#refused + 1] = command
  end
end
return refused
