-- Items that leave, and the deliveries that they cause.

-- One sorted set holds every webhook's queue, in the order of its members' text.
local function place(hook, due) return hook .. ' ' .. string.format('%017.0f', due) .. ' ' end

local function enqueue(id, delivery, due)
  if delivery.place then redis.call('ZREM', QUEUE, delivery.place) end
  delivery.place = place(delivery.hook, due) .. id
  redis.call('ZADD', QUEUE, 0, delivery.place)
  redis.call('HSET', DELIVERIES, id, cmsgpack.pack(delivery))
end

-- The listing has every delivery, by state, webhook and age.
local function enlist(id, delivery, state)
  delivery.listed = state .. ' ' .. place(delivery.hook, add('listed', 1)) .. id
  redis.call('ZADD', LISTING, 0, delivery.listed)
end

local function account(delivery, state, sign)
  return add(state .. ':' .. delivery.hook, sign), add(state .. 'Bytes:' .. delivery.hook, sign * eventSize(delivery.key, delivery.record))
end

local function file(id, delivery)
  enlist(id, delivery, 'pending')
  enqueue(id, delivery, now)
  account(delivery, 'pending', 1)
end

-- expel removes an item that timed out or was kicked out. After a timeout, its
-- webhooks' verdicts may bring it back.
local function expel(kind, item)
  local hooks = kind == 'timeout' and {item.onTimeout, ON_TIMEOUT} or {item.onKickout, ON_KICKOUT}
  local held = kind == 'timeout' and hooks[1] .. hooks[2] ~= '' and {version = version(item.key), waiting = 0, ttl = '0'}
  forget(item)
  add(kind .. 's', 1)
  local record = item.record
  local event = publish(kind, item.key, record, '', '')
  for i, hook in ipairs(hooks) do
    if hook ~= '' and (i == 1 or hook ~= hooks[1]) then
      local delivery = {hook = hook, own = i == 1, type = kind, event = event, key = item.key, record = record, failures = 0}
      file('msg_' .. string.sub(redis.sha1hex(META .. event .. ' ' .. i), 1, 24), delivery)
      if held then held.event, held.waiting = event, held.waiting + 1 end
    end
  end
  if held then beginHold(item, held) end
end

-- reap times out a bounded share of what is overdue, and says if there is more.
local function reap()
  local keys, bytes = overdue(STEP), 0
  for _, key in ipairs(keys) do
    local item = load(key)
    expel('timeout', item)
    bytes = bytes + item.size
    if bytes > STEP_BYTES then return true end
  end
  return #keys == STEP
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
