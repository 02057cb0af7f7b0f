-- Adds to the listing the deliveries that an earlier release has filed without it, in one step of HSCAN.
--
-- Keys: all.
-- Arguments: the cursor.
-- Result: the next cursor, or '0' at the end.

--include clock meta data record item events queue deliveries

if call('ZLEXCOUNT', LISTING, '[pending ', '(pending!') == call('HLEN', DELIVERIES) then return {'0'} end
local scan = call('HSCAN', DELIVERIES, ARGV[2], 'COUNT', 20)
for i = 1, #scan[2], 2 do
  local d = loadDelivery(scan[2][i])
  if (d.listed or '') == '' then
    enlist(d)
    saveDelivery(d)
  end
end
return commit({scan[1]})
