-- What deliveriesOf in outbox.go reads.

local DELIVERY_FIELDS = 4

local function pastOf(d)
  return digits(d.failures) .. ' ' .. digits(now - (d.firstFailure or now)) .. ' ' .. digits(d.failures + (d.earlier or 0)) .. ' ' .. (d.error or '')
end

-- describe takes '' as the past of a delivery that has had no attempt.
local function describe(reply, id, hook, kind, key, record, past)
  local n = #reply
  reply[n + 1], reply[n + 2], reply[n + 3], reply[n + 4] = key, record, past, id .. ' ' .. hook .. ' ' .. kind
end

-- markFinal is for the delivery whose fields end at that index.
local function markFinal(reply, last) reply[last] = reply[last] .. ' final' end

