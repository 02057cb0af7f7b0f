-- describe appends a delivery to a reply, as deliveriesOf in outbox.go reads it. The record may lack its data.
local function describe(reply, d, record, final)
  local n, past = #reply, '0 0  0 '
  if d.error then
    local next = d.state ~= 'waiting' and '' or d.line and nowText or digits(timeIn(d.place))
    past = table.concat({digits(d.failures), digits(now - (d.firstFailure or now)), next, digits(attemptsOf(d)), d.error}, ' ')
  end
  reply[n + 1], reply[n + 2], reply[n + 3] = d.key, record, d.id
  reply[n + 4] = d.hook .. ' ' .. d.type .. ' ' .. d.state .. (final and ' final ' or '  ') .. past
end
