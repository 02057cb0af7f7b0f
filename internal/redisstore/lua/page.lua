-- Lists live items in the order of their writes.
--
-- Keys: all.
-- Arguments: the score to start after, and a flag for the records.
-- Result: where to go on, or '' at the end. Then each key and its record.

--include clock meta

metaFields()

local page = redis.call('ZRANGEBYSCORE', WRITES, '(' .. ARGV[2], '+inf', 'WITHSCORES', 'LIMIT', 0, STEP)
local reply, bytes = {''}, 0
for i = 1, #page, 2 do
  local deadline = tonumber(redis.call('ZSCORE', DEADLINES, page[i]))
  if not deadline or now < deadline then
    reply[#reply + 1] = page[i]
    reply[#reply + 1] = ARGV[3] == '1' and redis.call('HGET', ITEMS, page[i]) or ''
    bytes = bytes + #reply[#reply]
  end
  if i + 1 == 2 * STEP or bytes > STEP_BYTES then
    reply[1] = page[i + 1]
    break
  end
end
return reply
