-- Describes items, until a step's bytes have been read.
--
-- Keys: all.
-- Arguments: how many bytes of each live item's data to show, or '' for all the data of what look finds. Then the items' keys.
-- Result: the time, and then for each key a version, a size and a record. All three are '' if it has no such item.

--include clock meta data record item version items detach events queue deliveries holds

local reply, bytes = {nowText}, 0
for i = 3, #ARGV do
  if bytes > STEP_BYTES then break end
  local n, item, version = #reply, look(ARGV[i])
  reply[n + 1], reply[n + 2], reply[n + 3] = '', '', ''
  if item and (ARGV[2] == '' or item.state == 'live') then
    local record, size = headerOf(item, tonumber(ARGV[2]) or item.cost)
    reply[n + 1], reply[n + 2], reply[n + 3] = version, digits(size), record
  end
  bytes = bytes + (item and item.cost or 0)
end
return reply
