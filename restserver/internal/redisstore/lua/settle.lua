-- Records how an attempt ended. Only the first answer to a delivery counts.

local id, retryIn, failure, ttl, keep = unpack(ARGV, 2)
local d = loadFrom(DELIVERIES, id)
if not d then return outcome end

d.failures, d.error = d.failures + 1, failure
if retryIn ~= '0' then
  d.firstFailure, d.backingOff = d.firstFailure or digits(now), true
  enqueue(id, d, now + retryIn)
  local hold = holdOf(d)
  if hold then
    hold.failing = d.hook
    conclude(id, d, hold, false)
  end
else
  unfile(id, d)
  if failure ~= '' then giveUp(id, d) end
  answered(id, d, ttl, keep)
end
if (retryIn ~= '0' or failure ~= '') and holdOf(d) then release(d.key) end -- a dead receiver must not fill the cache
return outcome
