-- Stores each setting that is not stored yet.
--
-- Keys: all.
-- Arguments: each setting's name and value.
-- Result: the values that are stored.

redis.call('ZREM', QUEUE, '') -- as goOn in data.lua
local reply = {}
for i = 2, #ARGV, 2 do
  reply[#reply + 1] = redis.call('HGET', META, ARGV[i]) or redis.call('HSET', META, ARGV[i], ARGV[i + 1]) and ARGV[i + 1]
end
return reply
