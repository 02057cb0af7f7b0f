-- Stores each setting in ARGV that is not stored yet, and returns what is stored.

local reply = {}
for i = 2, #ARGV, 2 do
  reply[#reply + 1] = redis.call('HGET', META, ARGV[i]) or redis.call('HSET', META, ARGV[i], ARGV[i + 1]) and ARGV[i + 1]
end
return reply
