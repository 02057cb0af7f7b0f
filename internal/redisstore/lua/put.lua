-- A program's Puts, with one command to each key for them all. ARGV has a key, a TTL as do.lua takes it,
-- the item's cost, and its record from the ETag on. The reply has a character for each: '1' if the key
-- was live, '0' if not, or '?' for what is left to do.lua: an overdue item, too little room, or a backlog.

local keys, reply, written = {}, {}, {}
for i = 2, #ARGV, 4 do keys[#keys + 1] = ARGV[i] end
local slots = SLOTS == 0 and math.huge or SLOTS - redis.call('HLEN', ITEMS) - redis.call('HLEN', RESERVED)
local free, grown = MAX_BYTES - counter('bytes') - counter('reservedBytes'), 0
local full = counter('pending:' .. CALLBACK) >= MAX_PENDING or counter('pendingBytes:' .. CALLBACK) >= MAX_PENDING_BYTES
local records, deadlines, versions, new, n = {}, {}, {}, {}, 0

for i, old in ipairs(callWith('HMGET', ITEMS, keys)) do
  local key, more, overdue = keys[i], tonumber(ARGV[4 * i]), false
  old = written[key] or old
  if old then
    local deadline, typeStart, typeEnd, start = string.match(old, '^(%-?%d*)\n%d*\n%S*\n()[^\n]*()\n%S*\n%S*\n()')
    overdue = deadline ~= '' and tonumber(deadline) <= now
    more = more - (#key + typeEnd - typeStart + #old - start + 1 + ITEM_OVERHEAD)
  end
  if overdue or full or grown + more > free or not old and #new >= slots then
    reply[i] = '?'
  else
    local deadline, ttl = termsOf(ARGV[4 * i - 1])
    reply[i], grown, n = old and '1' or '0', grown + more, n + 2
    written[key] = deadline .. '\n' .. ttl .. '\n' .. ARGV[4 * i + 1]
    records[n - 1], records[n], deadlines[n - 1], deadlines[n], versions[n - 1], versions[n] = key, written[key], deadline, key, nextSeq(now), key
    if not old then new[#new + 1] = key end
  end
end
callWith('HSET', ITEMS, records)
callWith('ZADD', DEADLINES, deadlines)
callWith('ZADD', WRITES, versions)
add('bytes', grown)
if new[1] and callWith('HDEL', HOLDS, new) > 0 then release(new) end -- a write beats a verdict
return {table.concat(reply)}
