-- One step of the eviction loop.

local more = reap()
local last = redis.call('HMGET', META, 'eventTime', 'events', 'layout', 'reservedBytes')
if last[4] and last[4] ~= '0' then -- a process of layout 1 ends holds and leaves their room reserved
  for _, key in ipairs(redis.call('HRANDFIELD', RESERVED, 8)) do
    if redis.call('HEXISTS', HOLDS, key) == 0 then release(key) end
  end
end
return {more and '1' or '', (last[1] or '0') .. '-' .. (last[2] or '0'), redis.call('EXISTS', QUEUE) == 1 and '1' or '', last[3] or ''}
