-- Keys: all.
-- Result: the figures, in the order in which Store.Info reads them.

--include clock meta data probe

probe()
local late = call('ZCOUNT', DEADLINES, '-inf', nowText)
local figures = {
  call('HLEN', ITEMS) - late, call('ZCARD', DEADLINES) - late, call('HLEN', DELIVERIES), counter('bytes') + counter('reservedBytes'),
  counter('timeouts'), counter('kickouts'), call('HLEN', FAILED), counter('dropped'), late, counter('failing'),
}
for i, n in ipairs(figures) do figures[i] = digits(n) end
return figures
