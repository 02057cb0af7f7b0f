-- Keys: all.
-- Result: the figures, in the order in which Store.Info reads them.

--include clock meta data queue probe

probe()
local since = now -- when the first timeout fell due that a program could claim
if ON_TIMEOUT == CALLBACK then
  local lapsed = call('ZRANGEBYSCORE', DEADLINES, '-' .. nowText, '(0', 'WITHSCORES', 'LIMIT', 0, 1)[2]
  local item = call('ZRANGEBYSCORE', DEADLINES, 0, nowText, 'WITHSCORES', 'LIMIT', 0, 1)[2]
  local first, retry = queued(CALLBACK, true, 1)[1], queued(CALLBACK, false, 1)[1]
  since = math.min(-(lapsed or -now), item or now, first and timeIn(first) + now - firstAttemptAt(now) or now, retry and timeIn(retry) or now)
end

local late = call('ZCOUNT', DEADLINES, '-inf', nowText)
local figures = {
  call('HLEN', ITEMS) - late, call('ZCARD', DEADLINES) - late, call('HLEN', DELIVERIES), counter('bytes') + counter('reservedBytes'),
  counter('timeouts'), counter('kickouts'), call('HLEN', FAILED), counter('dropped'), late, counter('failing'), now - since,
}
for i, n in ipairs(figures) do figures[i] = digits(math.max(n, 0)) end -- which a lost key can make negative until the next audit
return figures
