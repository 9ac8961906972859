-- Moves the ids to refuse into a worker's hands, and puts the rest in the order given, with newcomers last.
-- Returns those that it moved. An id that has left the queue meanwhile is ignored.
local queue, held = KEYS[1], KEYS[2]
local last_refused = 1 + tonumber(ARGV[1])
local unpack = unpack or table.unpack

local ids, waiting, refused, kept = redis.call('LRANGE', queue, 0, -1), {}, {}, {}
for _, id in ipairs(ids) do waiting[id] = true end

local function place(id, list)
  if waiting[id] then waiting[id], list[#list + 1] = nil, id end
end
for index = 2, #ARGV do place(ARGV[index], index <= last_refused and refused or kept) end
for _, id in ipairs(ids) do place(id, kept) end

local function push(key, list)
  for start = 1, #list, 1000 do redis.call('RPUSH', key, unpack(list, start, math.min(start + 999, #list))) end
end
redis.call('DEL', queue)
push(queue, kept)
push(held, refused)
return refused
