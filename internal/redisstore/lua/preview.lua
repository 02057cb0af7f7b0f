-- Describes the keys from ARGV[3] on, until a step's bytes have been read. The reply is the time, then
-- for each a version, a size, and a record with ARGV[2] bytes of data. An absent key has no version.

local reply, bytes = {digits(now)}, 0
for i = 3, #ARGV do
  if bytes > STEP_BYTES then break end
  local item, n = load(ARGV[i]), #reply
  reply[n + 1], reply[n + 2], reply[n + 3] = '', '', ''
  if live(item) then
    reply[n + 1], reply[n + 2] = version(item.key), digits(item.size)
    reply[n + 3] = string.sub(item.record, 1, #item.record - item.size + ARGV[2])
  end
  bytes = bytes + (item and item.size or 0)
end
return reply
