-- Records how an attempt ended. Only the first answer to a delivery counts.

local id, retryIn, failure, ttl, keep = unpack(ARGV, 2)
local d = loadFrom(DELIVERIES, id)
if not d then return outcome end

d.failures, d.error, d.leased = d.failures + 1, failure, nil
if retryIn ~= '0' then
  d.firstFailure = d.firstFailure or digits(now)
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
local hold = (retryIn ~= '0' or failure ~= '') and holdOf(d)
if hold and hold.ttl == '0' then release(d.key) end -- a dead receiver must not fill the cache with items that nobody wants
return outcome
