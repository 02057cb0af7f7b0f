-- Adds to the listing the deliveries that a process of layout 1 or an unwatched program has filed, in one step of
-- HSCAN from ARGV[2]. The reply is the next cursor, or '0' at the end.

if redis.call('ZLEXCOUNT', LISTING, '[pending ', '(pending!') == redis.call('HLEN', DELIVERIES) then return {'0'} end
local scan = redis.call('HSCAN', DELIVERIES, ARGV[2], 'COUNT', 20)
for i = 1, #scan[2], 2 do
  local id, d = scan[2][i], cmsgpack.unpack(scan[2][i + 1])
  if (d.listed or '') == '' then
    enlist(id, d, 'pending')
    redis.call('HSET', DELIVERIES, id, cmsgpack.pack(d))
  end
end
return {scan[1]}
