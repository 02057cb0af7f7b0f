-- One step of ZSCAN from ARGV[2]. The reply is the next cursor, then the keys with the prefix ARGV[3].

local scan, prefix = redis.call('ZSCAN', WRITES, ARGV[2], 'COUNT', STEP), ARGV[3]
local reply = {scan[1]}
for i = 1, #scan[2], 2 do
  local key = scan[2][i]
  if string.sub(key, 1, #prefix) == prefix then reply[#reply + 1] = key end
end
return reply
