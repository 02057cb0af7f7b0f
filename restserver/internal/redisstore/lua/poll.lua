-- One step of the eviction loop.

local more = reap(true)
local last = redis.call('HMGET', META, 'eventTime', 'events', 'layout')
return {more and '1' or '', (last[1] or '0') .. '-' .. (last[2] or '0'), redis.call('EXISTS', QUEUE) == 1 and '1' or '', last[3] or ''}
