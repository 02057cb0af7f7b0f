-- The most common call, kept short: reads that change no order.
--
-- Keys: items, writes, renewed and meta.
-- Arguments: the items' keys.
-- Result: as that of do.lua, but an item that is not live is there too.

--include clock arguments version

local reply, read, limit = {nowText}, 0, ATOMIC and BATCH_BYTES or STEP_BYTES
for i = 2, #ARGV do
  local stored = read <= limit and redis.call('HGET', ITEMS, ARGV[i])
  if stored and GRACE > 0 then
    --include meta record
    if termsIn(stored) == 'overdue' then metaFields() end -- it may be owed its grace
  end
  if stored then
    reply[i], read = '1\n' .. versionIn(redis.call, ARGV[i]) .. '\n' .. stored, read + #stored
  else
    reply[i] = read <= limit and '0' or '0batchSize'
  end
end
return reply
