-- Lists live keys by deadline.
--
-- Keys: all.
-- Arguments: the deadline and the key to start after, and the limit.
-- Result: each key and its deadline.

--include clock meta

metaFields()

-- Redis orders the members of one score by their bytes. Lua's own comparison follows the locale.
local function follows(a, b)
  for i = 1, math.min(#a, #b) do
    local x, y = string.byte(a, i), string.byte(b, i)
    if x ~= y then return x > y end
  end
  return #a > #b
end

-- The start is found by its rank, since any number of keys may share a deadline, and LIMIT would walk through them.
local past = redis.call('ZCOUNT', DEADLINES, '-inf', nowText)
local low = math.max(past, redis.call('ZCOUNT', DEADLINES, '-inf', '(' .. ARGV[2]))
local high = redis.call('ZCOUNT', DEADLINES, '-inf', ARGV[2])
while low < high do
  local middle = math.floor((low + high) / 2)
  if follows(redis.call('ZRANGE', DEADLINES, middle, middle)[1], ARGV[3]) then high = middle else low = middle + 1 end
end

local reply = redis.call('ZRANGE', DEADLINES, low, low + ARGV[4] - 1, 'WITHSCORES')
for i = 2, #reply, 2 do reply[i] = digits(tonumber(reply[i])) end
return reply
