-- The most common call, kept short: reads that change no order.
--
-- Keys: items, writes and renewed.
-- Arguments: the items' keys.
-- Result: as that of do.lua, but an item that is not live is there too.

--include clock version

local reply, read = {nowText}, 0
for i = 2, #ARGV do
  local stored = read <= BATCH_BYTES and redis.call('HGET', ITEMS, ARGV[i])
  if stored then
    reply[i], read = '1\n' .. versionIn(redis.call, ARGV[i]) .. '\n' .. stored, read + #stored
  else
    reply[i] = read <= BATCH_BYTES and '0' or '0batchSize'
  end
end
return reply
