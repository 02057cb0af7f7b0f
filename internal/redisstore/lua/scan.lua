-- One step of ZSCAN over the items.
--
-- Keys: all.
-- Arguments: the cursor, a prefix, and a flag for only the items without a deadline.
-- Result: the next cursor, and then the keys.

local prefix, foreverOnly = ARGV[3], ARGV[4] == '1'
if foreverOnly and redis.call('HLEN', ITEMS) == redis.call('ZCARD', DEADLINES) then return {'0'} end

local scan = redis.call('ZSCAN', WRITES, ARGV[2], 'COUNT', STEP)
local reply = {scan[1]}
for i = 1, #scan[2], 2 do
  local key = scan[2][i]
  if string.sub(key, 1, #prefix) == prefix and not (foreverOnly and redis.call('ZSCORE', DEADLINES, key)) then reply[#reply + 1] = key end
end
return reply
