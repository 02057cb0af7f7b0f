-- The most common call, kept short: one read that changes no order. KEYS has only
-- the items, and the reply is that of do.lua.

local record = redis.call('HGET', KEYS[1], ARGV[2])
local deadline = record and tonumber(string.match(record, '^%d*'))
if not record or deadline and now >= deadline then return {digits(now), '', '', ''} end
return {digits(now), '', '1', record}
