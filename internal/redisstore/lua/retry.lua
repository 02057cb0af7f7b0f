-- Makes deliveries due now, a bounded number of bytes at a time.
--
-- Keys: all.
-- Arguments: the IDs.
-- Result: how many it has looked for, and how many it found.

--include clock meta data record item version items detach events queue deliveries holds

local sought, found, bytes = 0, 0, 0
while ARGV[sought + 2] and bytes <= STEP_BYTES do
  local d = loadDelivery(ARGV[sought + 2], true)
  if d and d.state == 'failed' then
    local hold, other = holdOf(d)
    unfile(d)
    file(d, 'waiting')
    if hold then saveHold(hold, d, other) end
  elseif d and d.state == 'waiting' then
    goOn()
    enqueue(d, 'waiting')
  end
  sought = sought + 1
  if d then found, bytes = found + 1, bytes + #d.record end
end
return commit({digits(sought), digits(found)})
