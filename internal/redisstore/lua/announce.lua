-- Items that leave, and the deliveries that they cause.

-- One sorted set holds every webhook's queue, in the order of its members' text. A member is a
-- place and then an ID.
local PLACE = '%s %017' .. WHOLE .. ' '
local function place(hook, n) return string.format(PLACE, hook, n) end

-- queues yields each hook that has deliveries for this process, and when the first of them is due.
local function queues()
  local from, left = '-', STEP
  local function nextQueue()
    local first = left > 0 and redis.call('ZRANGEBYLEX', QUEUE, from, '+', 'LIMIT', 0, 1)[1]
    if not first then return nil end
    local hook, due = string.match(first, '^([^ ]*) (%d+)')
    from, left = '(' .. hook .. '!', left - 1 -- past the space that ends the name
    if (hook == CALLBACK) ~= PROGRAM then return nextQueue() end
    return hook, tonumber(due)
  end
  return nextQueue
end

local function enqueue(id, delivery, due)
  if delivery.place then redis.call('ZREM', QUEUE, delivery.place) end
  delivery.place = place(delivery.hook, due) .. id
  redis.call('ZADD', QUEUE, 0, delivery.place)
  redis.call('HSET', DELIVERIES, id, cmsgpack.pack(delivery))
end

-- The listing has every delivery, by state, webhook and age.
local function nextListed(state, hook, id) return state .. ' ' .. place(hook, add('listed', 1)) .. id end

local function enlist(id, delivery, state)
  delivery.listed = nextListed(state, delivery.hook, id)
  redis.call('ZADD', LISTING, 0, delivery.listed)
end

-- account adds deliveries to a webhook's figures, and returns those.
local function account(state, hook, count, bytes) return add(state .. ':' .. hook, count), add(state .. 'Bytes:' .. hook, bytes) end

local function tally(state, d, sign) return account(state, d.hook, sign, sign * eventSize(d.key, d.record)) end

-- The listing also has, by key, the deliveries whose last failure was UNREADABLE.
local function unreadableOf(key) return 'unreadable ' .. redis.sha1hex(key) end

-- unfile takes a pending delivery out.
local function unfile(id, d)
  redis.call('ZREM', QUEUE, d.place) -- first, as in forget
  redis.call('HDEL', DELIVERIES, id)
  if d.listed then redis.call('ZREM', LISTING, d.listed) end
  tally('pending', d, -1)
  if d.hook == CALLBACK and d.failures > 0 then
    add('failing', -1)
    redis.call('ZREM', LISTING, unreadableOf(d.key) .. ' ' .. id)
  end
end

-- idOf is the same for the same timeout of the same value, also if a failover has it fired twice. Only
-- a renewed item can have had that version and deadline before, on a clock that stood still or went back.
local function idOf(kind, item, hook, itemVersion, renewed)
  local id = 'msg_' .. string.sub(redis.sha1hex(META .. ' ' .. kind .. ' ' .. hook .. ' ' .. itemVersion .. ' ' .. item.deadline .. ' ' .. item.key), 1, 24)
  while renewed and redis.call('HEXISTS', DELIVERIES, id) + redis.call('HEXISTS', FAILED, id) > 0 do
    id = 'msg_' .. string.sub(redis.sha1hex(id), 1, 24)
  end
  return id
end

-- expel removes items that have timed out or are kicked out, and files their deliveries. After a
-- timeout an item is held, since its webhooks' verdicts may bring it back. A program's claim on
-- the item passes to its delivery.
local function expel(kind, items)
  local field, shared = 'onKickout', ON_KICKOUT
  if kind == 'timeout' then field, shared = 'onTimeout', ON_TIMEOUT end
  local keys, versions, renewed, bytes = {}, {}, {}, 0
  for i, item in ipairs(items) do
    keys[i], bytes = item.key, bytes + cost(item)
    if item[field] ~= '' or shared ~= '' then versions[i], renewed[i] = version(item.key) end
  end
  forget(keys, bytes)
  add(kind .. 's', #items)

  local places, listing, deliveries, n, counts, sizes, callbacks = {}, watched() and {}, {}, 0, {}, {}, {}
  local function file(i, item, event, hook, own)
    local id = idOf(kind, item, hook, versions[i], renewed[i])
    local due = kind == 'timeout' and item.deadline or digits(now) -- so the earliest is delivered first
    local leased = hook == CALLBACK and item.leaseEnd and place(hook, item.leaseEnd)
    local member = (leased or hook .. (#due == 16 and ' 0' .. due .. ' ' or place('', due + 0))) .. id
    local listed = listing and nextListed('pending', hook, id) or ''
    if hook == CALLBACK then callbacks[i] = id end
    n = n + 2
    places[n - 1], places[n] = '0', member
    if listing then listing[n - 1], listing[n] = '0', listed end
    deliveries[n - 1], deliveries[n] = id, newDelivery(leased, member, event, item.key, listed, hook, kind, own, item.record)
    counts[hook], sizes[hook] = (counts[hook] or 0) + 1, (sizes[hook] or 0) + eventSize(item.key, item.record)
  end
  local held, holds, reserved, reservedBytes = {}, {}, {}, 0
  for i, item in ipairs(items) do
    local event, own, before = publish(kind, item.key, item.record, '', ''), item[field], n
    if own ~= '' then file(i, item, event, own, true) end
    if shared ~= '' and shared ~= own then file(i, item, event, shared, false) end
    if kind == 'timeout' and n > before then
      local h, size = #held + 1, cost(item)
      held[h], holds[2 * h - 1], holds[2 * h] = item.key, item.key, newHold(event, (n - before) / 2, versions[i], callbacks[i])
      reserved[2 * h - 1], reserved[2 * h], reservedBytes = item.key, digits(size), reservedBytes + size
    end
  end
  for hook, count in pairs(counts) do account('pending', hook, count, sizes[hook]) end
  callWith('ZADD', QUEUE, places)
  callWith('ZADD', LISTING, listing or {})
  callWith('HSET', DELIVERIES, deliveries)
  callWith('HSET', HOLDS, holds)
  if STRATEGY == 'NO_ADD' then -- any other strategy makes room for a renewal
    if ON_TIMEOUT ~= CALLBACK then release(held) end -- which a process of layout 1 may have left undone
    callWith('HSET', RESERVED, reserved)
    add('reservedBytes', reservedBytes)
  end
end

-- reap times out a step of the overdue items, and returns whether there may be more.
local function reap(limit, all)
  local items, more = loadOverdue(limit, all)
  if items[1] then expel('timeout', items) end
  return more
end

local function backlogged(hook)
  return hook ~= '' and (counter('pending:' .. hook) >= MAX_PENDING or counter('pendingBytes:' .. hook) >= MAX_PENDING_BYTES)
end

local function adds(hook, own, shared) return hook ~= '' and hook ~= own and hook ~= shared and backlogged(hook) end

-- refused says whether the item could call a webhook that is at its bound, and that old, the
-- live item or nil, could not.
local function refused(item, old)
  local expires = old and old.deadline ~= ''
  local own, shared = expires and old.onTimeout, expires and ON_TIMEOUT
  return adds(item.onKickout, old and old.onKickout, old and ON_KICKOUT)
    or item.deadline ~= '' and (adds(item.onTimeout, own, shared) or adds(ON_TIMEOUT, own, shared))
end
