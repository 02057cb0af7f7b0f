-- The most common call, kept short: reads that change no order. KEYS has only items,
-- writes and renewed, ARGV has a key per read, and the reply is that of do.lua.

local reply, read = {digits(now)}, 0
for i = 2, #ARGV do
  local record = read <= BATCH_BYTES and redis.call('HGET', KEYS[1], ARGV[i])
  local deadline = record and tonumber(string.match(record, '^%-?%d*'))
  if record and (not deadline or now < deadline) then
    reply[i], read = '1\n' .. versionIn(KEYS[2], KEYS[3], ARGV[i]) .. '\n' .. record, read + #record
  else
    reply[i] = read <= BATCH_BYTES and '0' or '0batchSize'
  end
end
return reply
