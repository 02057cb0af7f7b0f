-- Leases what is due for ARGV[2] microseconds: per webhook at most ARGV[3], less
-- the count that follows its name in the rest of ARGV. If the claimant dies, the
-- delivery simply falls due again.

local busy = {}
for i = 4, #ARGV, 2 do busy[ARGV[i]] = tonumber(ARGV[i + 1]) end

local reply, from, bytes = {}, '-', 0
for _ = 1, STEP do
  local first = redis.call('ZRANGEBYLEX', QUEUE, from, '+', 'LIMIT', 0, 1)[1]
  if not first then break end
  local hook = string.match(first, '^[^ ]*')
  local free = math.max(0, ARGV[3] - (busy[hook] or 0))
  for _, member in ipairs(redis.call('ZRANGEBYLEX', QUEUE, '[' .. first, '(' .. place(hook, now + 1), 'LIMIT', 0, free)) do
    local id = string.match(member, '[^ ]*$')
    local d = loadFrom(DELIVERIES, id)
    d.leased = true
    enqueue(id, d, now + ARGV[2])
    describe(reply, id, d, d.record)
    bytes = bytes + #d.record
    if bytes > STEP_BYTES then return reply end
  end
  from = '(' .. hook .. '!' -- past the space that ends the name
end
return reply
