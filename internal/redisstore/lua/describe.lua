-- describe appends the ten fields that deliveryOf in outbox.go reads.
local function describe(reply, id, d, record)
  local fields = {
    id, d.hook, d.type, d.key, record, holdOf(d) and '' or '1',
    digits(d.failures), digits(now - (d.firstFailure or now)), digits(d.failures + (d.earlier or 0)), d.error or '',
  }
  for _, field in ipairs(fields) do reply[#reply + 1] = field end
end

