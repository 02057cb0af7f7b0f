-- notePresence records that a process has reached Redis, and will again within the span. If none does, a grace is due.
local function notePresence(span)
  if counter('reachedUntil') >= now + span - 0.5e6 then return end
  setCounter('reached', now)
  setCounter('reachedUntil', now + span)
end
