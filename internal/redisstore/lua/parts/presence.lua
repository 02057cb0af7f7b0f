-- notePresence records that a process has reached Redis, and will again within the span. If none does, a grace is due.
local function notePresence(span)
  local running = counter('reachedUntil') >= now + span - 0.5e6
  if not running then setCounter('reachedUntil', now + span) end
  -- What has fallen due by now is not to be brought back.
  if not running or call('ZCOUNT', DEADLINES, '(' .. digits(counter('reached')), nowText) > 0 then setCounter('reached', now) end
end
