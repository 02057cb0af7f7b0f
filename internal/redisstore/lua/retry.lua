-- Makes the deliveries in ARGV due now, a bounded number of bytes at a time. The reply is how
-- many it has looked for, and how many it found.

local found, bytes = 0, 0
for i = 2, #ARGV do
  if bytes > STEP_BYTES then return {digits(i - 2), digits(found)} end
  local id = ARGV[i]
  local failed = loadFrom(FAILED, id)
  local d = failed or loadFrom(DELIVERIES, id)
  if failed then
    forgetFailed(id, d)
    enlist(id, d, 'pending')
    enqueue(id, d, now)
    tally('pending', d, 1)
    adjustHold(d, 1, -1)
  elseif d and not d.leased then
    enqueue(id, d, now)
  end
  if d then found, bytes = found + 1, bytes + #d.record end
end
return {digits(#ARGV - 1), digits(found)}
