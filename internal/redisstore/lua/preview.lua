-- Describes items, until a step's bytes have been read.
--
-- Keys: all.
-- Arguments: how many bytes of each item's data to show, and the items' keys.
-- Result: the time, and then for each key a version, a size and a record. All three are '' if it has no live item.

--include clock meta data record item version items

local reply, bytes = {nowText}, 0
for i = 3, #ARGV do
  if bytes > STEP_BYTES then break end
  local item, n = load(ARGV[i]), #reply
  reply[n + 1], reply[n + 2], reply[n + 3] = '', '', ''
  if item and item.state == 'live' then
    local header, size = headerOf(item, ARGV[2])
    reply[n + 1], reply[n + 2], reply[n + 3] = versionOf(item.key), digits(size), header
  end
  bytes = bytes + (item and item.cost or 0)
end
return reply
