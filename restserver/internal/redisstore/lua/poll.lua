-- One step of the eviction loop.

local more = reap()
local last = redis.call('HMGET', META, 'eventTime', 'events', 'layout', 'reservedBytes')
if last[4] and last[4] ~= '0' and redis.call('EXISTS', HOLDS) == 0 then -- a process of layout 1 has ended the holds
  redis.call('UNLINK', RESERVED)
  redis.call('HDEL', META, 'reservedBytes')
end
return {more and '1' or '', (last[1] or '0') .. '-' .. (last[2] or '0'), redis.call('EXISTS', QUEUE) == 1 and '1' or '', last[3] or ''}
