-- {size, gateway, ms left} for waiting jobs, with size 0 for an id that names none. It may stop short.
-- To spare a command a job, the time left is that of the gateway's first job here.
local job_prefix = ARGV[1]
local described, left, bytes_read = {}, {}, 0

for index = 2, #ARGV do
  if bytes_read > 8000000 then break end
  local job = job_prefix .. ARGV[index]
  local fields = redis.pcall('HMGET', job, 'data', 'gateway')
  if type(fields) == 'table' and fields[1] then
    local size, gateway = #fields[1], string.sub(fields[2] or '', 1, 256)
    left[gateway] = left[gateway] or redis.call('PTTL', job)
    described[#described + 1] = {size, gateway, left[gateway]}
    bytes_read = bytes_read + size
  else
    described[#described + 1] = {0, '', -2}
  end
end
return described
