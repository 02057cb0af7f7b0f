-- A program's Touches, as put.lua does its Puts. ARGV has a key and a TTL for each. An item without a
-- deadline is left to do.lua.

local keys, reply, written = {}, {}, {}
for i = 2, #ARGV, 2 do keys[#keys + 1] = ARGV[i] end
local records, deadlines, n = {}, {}, 0

for i, old in ipairs(callWith('HMGET', ITEMS, keys)) do
  local key, ttl = keys[i], ARGV[2 * i + 1]
  old = written[key] or old
  local deadline, own, rest = string.match(old or '0\n\n', '^(%-?%d*)\n(%d*)()')
  if deadline == '' then
    reply[i] = '?'
  elseif tonumber(deadline) <= now then
    reply[i] = '0'
  else
    if ttl == 'own' then ttl = own end
    reply[i], n, deadline = '1', n + 2, after(ttl)
    written[key] = deadline .. '\n' .. ttl .. string.sub(old, rest)
    records[n - 1], records[n], deadlines[n - 1], deadlines[n] = key, written[key], deadline, key
  end
end
if n > 0 then redis.call('ZREM', DEADLINES, records[1]) end -- as in forget
callWith('ZADD', DEADLINES, deadlines)
callWith('HSET', ITEMS, records)
return {table.concat(reply)}
