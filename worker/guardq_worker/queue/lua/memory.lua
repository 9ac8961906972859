-- Reads and adds to one conversation of the flow guard. Nothing is ever evicted: what does not fit sets a flag.
-- The hash has counters and flags under short names, each text's words under w1, w2..., and each value's marks
-- under its 12-byte keyed hash. A mark is a role's capital letter, a text's number, ':' and a source in lower case.
local key = KEYS[1]
local kept_s, max_marks, max_owner_marks, max_word_bytes = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local expected, source, marks, wanted, wants_words = tonumber(ARGV[5]), ARGV[6], ARGV[7], ARGV[8], ARGV[9] == '1'
local text_id, words, words_role = ARGV[10], ARGV[11], ARGV[12]
local HASH, ENTRY_OVERHEAD = 12, 100

local names = { 'texts', 'lost', 'full', 'wordsfull', 'lists', 'marksO', 'marksA', 'marksX', 'bytesO', 'bytesX' }
local state, stored = {}, redis.call('HMGET', key, unpack(names))
for i, name in ipairs(names) do
  state[name] = tonumber(stored[i]) or 0
end
if state.texts < expected then
  state.lost = 1
end

local found, lists = {}, {}
for at = 1, #wanted, HASH do
  found[#found + 1] = redis.call('HGET', key, string.sub(wanted, at, at + HASH - 1)) or ''
end
for i = 1, wants_words and state.lists or 0 do
  lists[i] = redis.call('HGET', key, 'w' .. i) or ''
end
local reply = { state.lost, state.full, state.wordsfull, found, lists }

local function add(role, hash, number)
  local share, most = 'marksX', max_marks
  if role == 'O' or role == 'A' then
    share, most = 'marks' .. role, max_owner_marks
  end
  if state[share] >= most and state.full == 1 then
    return
  end
  local held = redis.call('HGET', key, hash) or ''
  if string.find(held, role, 1, true) then
    return
  elseif state[share] < most then
    state[share] = state[share] + 1
    redis.call('HSET', key, hash, held .. role .. number .. ':' .. source)
  elseif share == 'marksX' then
    state.full = 1
  end
end

local before = state.texts
if text_id ~= '' then
  if redis.call('HGET', key, text_id) then
    return reply
  end
  state.texts = before + 1
  if state.marksX < max_marks then
    state.marksX = state.marksX + 1
    redis.call('HSET', key, text_id, '')
  end
end
for at = 1, #marks, HASH + 1 do
  local role = string.sub(marks, at, at)
  add(role, string.sub(marks, at + 1, at + HASH), role == 'U' and before or state.texts)
end
if words ~= '' then
  local share = 'bytes' .. words_role
  local size = state[share] + #words + ENTRY_OVERHEAD
  if size <= max_word_bytes then
    state[share], state.lists = size, state.lists + 1
    redis.call('HSET', key, 'w' .. state.lists, words_role .. state.texts .. ':' .. source .. ' ' .. words)
  elseif words_role == 'X' then
    state.wordsfull = 1
  end
end

for i, name in ipairs(names) do
  if state[name] ~= (tonumber(stored[i]) or 0) then
    redis.call('HSET', key, name, state[name])
  end
end
redis.call('EXPIRE', key, kept_s)
return reply
