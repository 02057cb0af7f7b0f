-- Records how attempts have ended, and then leases what is due. If the claimant dies, a delivery
-- simply falls due again.
--
-- ARGV has, after the test's time:
--   2  the lease, in microseconds
--   3  the most deliveries per webhook
--   4  the webhooks' names, each with how many deliveries it has already
--   5  the attempts that succeeded with no verdict, as finish takes them
--   6  a count, which that many keys for endClaims follow
-- and then nine entries for each other attempt, as settle takes them. The reply has the reports of
-- verdicts.lua, the webhooks that have more due, the lease, and the deliveries.

local finished = PROGRAM and endClaims(ARGV[5], {unpack(ARGV, 7, 6 + ARGV[6])}) or ARGV[5]
for i = 7 + ARGV[6], #ARGV, 9 do settle(unpack(ARGV, i, i + 8)) end
finish(finished) -- last, so that it cannot displace a verdict

local busy = {}
for hook, n in string.gmatch(ARGV[4], '(%S+) (%S+)') do busy[hook] = n end

local reply, keys, events, bytes = {reports, '', leaseIn(place('', now + ARGV[2]))}, {}, {}, 0

-- lease takes up to that many of a webhook's deliveries, and says whether it has left any that are due.
local function lease(hook, free)
  local members = redis.call('ZRANGEBYLEX', QUEUE, '[' .. hook .. ' ', '(' .. place(hook, now + 1), 'LIMIT', 0, free + 1)
  local leaseEnd, taken, places, deliveries = place(hook, now + ARGV[2]), {}, {}, {}
  for i, member in ipairs(members) do
    if i > free or bytes > STEP_BYTES then break end
    local id, n = string.sub(member, #leaseEnd + 1), #keys + 1
    local packed, moved = redis.call('HGET', DELIVERIES, id), leaseEnd .. id
    if isNew(packed) then
      local _, event, key, _, _, kind, start = fieldsOf(packed)
      describe(reply, id, hook, kind, key, string.sub(packed, start), '')
      keys[n], events[n], packed = key, event, leasedAt(packed, moved)
    else
      local d = cmsgpack.unpack(packed)
      d.place, d.leased, d.lease = moved, true, nil
      describe(reply, id, hook, d.type, d.key, d.record, pastOf(d))
      keys[n], events[n], packed = d.key, d.event, cmsgpack.pack(d)
    end
    taken[i], places[2 * i - 1], places[2 * i], deliveries[2 * i - 1], deliveries[2 * i], bytes = member, '0', moved, id, packed, bytes + #packed
  end
  callWith('ZREM', QUEUE, taken)
  callWith('ZADD', QUEUE, places)
  callWith('HSET', DELIVERIES, deliveries)
  return #members > #taken
end

local function freeFor(hook) return math.min(math.max(ARGV[3] - (busy[hook] or 0), 0), DELIVERY_STEP - #keys) end

-- A program's overdue items go straight to its callback, unless they must take turns with deliveries.
if PROGRAM then
  local free, _, due = freeFor(CALLBACK), queues()()
  if not due or now < due then
    if claim(reply, free, now + ARGV[2]) then reply[2] = CALLBACK end
    return reply
  end
  if reap(free) then reply[2] = CALLBACK end
end

for hook, due in queues() do
  if due <= now and lease(hook, freeFor(hook)) then reply[2] = reply[2] .. ' ' .. hook end
end
for i, hold in ipairs(callWith('HMGET', HOLDS, keys)) do
  if not isHoldFor(hold, events[i]) then markFinal(reply, 3 + i * DELIVERY_FIELDS) end
end
return reply
