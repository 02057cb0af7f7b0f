-- Events, and the deliveries that they cause.

local function eventSize(key, record) return #key + #record + EVENT_OVERHEAD end

-- The ID's second part counts without gaps, so that readers can tell a loss.
local function publish(kind, key, record, hook, cause)
  local ms = digits(math.max(math.floor(now / 1000), counter('eventTime')))
  local id = ms .. '-' .. digits(add('events', 1))
  redis.call('HSET', META, 'eventTime', ms)
  redis.call('XADD', EVENTS, id, 'type', kind, 'key', key, 'record', record, 'hook', hook, 'error', cause)
  local bytes, count = add('eventBytes', eventSize(key, record)), redis.call('XLEN', EVENTS)
  for _ = 1, STEP do
    if count <= 1 or count <= EVENT_COUNT and bytes <= EVENT_BYTES then break end
    local oldest = redis.call('XRANGE', EVENTS, '-', '+', 'COUNT', 1)[1][2]
    count = count - redis.call('XTRIM', EVENTS, 'MAXLEN', count - 1) -- exact: no "~"
    bytes = add('eventBytes', -eventSize(oldest[4], oldest[6]))
  end
  return id
end

-- One sorted set holds every webhook's queue, in the order of its members' text.
local function place(hook, due) return hook .. ' ' .. string.format('%017.0f', due) .. ' ' end

local function enqueue(id, delivery, due)
  if delivery.place then redis.call('ZREM', QUEUE, delivery.place) end
  delivery.place = place(delivery.hook, due) .. id
  redis.call('ZADD', QUEUE, 0, delivery.place)
  redis.call('HSET', DELIVERIES, id, cmsgpack.pack(delivery))
end

local function account(delivery, sign)
  add('pending:' .. delivery.hook, sign)
  add('pendingBytes:' .. delivery.hook, sign * eventSize(delivery.key, delivery.record))
end

-- expel removes an item that timed out or was kicked out. With hold, its
-- webhooks' verdicts may bring it back.
local function expel(kind, item, hold)
  forget(item)
  add(kind .. 's', 1)
  local record = header(item) .. item.data
  local event = publish(kind, item.key, record, '', '')
  local hooks = kind == 'timeout' and {item.onTimeout, ON_TIMEOUT} or {item.onKickout, ON_KICKOUT}
  local waiting = 0
  for i, hook in ipairs(hooks) do
    if hook ~= '' and (i == 1 or hook ~= hooks[1]) then
      local delivery = {hook = hook, own = i == 1, type = kind, event = event, key = item.key, record = record, failures = 0}
      enqueue('msg_' .. string.sub(redis.sha1hex(META .. event .. ' ' .. i), 1, 24), delivery, now)
      account(delivery, 1)
      waiting = waiting + 1
    end
  end
  if hold and waiting > 0 then
    redis.call('HSET', HOLDS, item.key, cmsgpack.pack({event = event, waiting = waiting, ttl = '0'}))
  end
end

-- reap times out a bounded share of what is overdue, and says if there is more.
local function reap(hold)
  local keys, bytes = overdue(STEP), 0
  for _, key in ipairs(keys) do
    local item = load(key)
    expel('timeout', item, hold)
    bytes = bytes + #item.data
    if bytes > STEP_BYTES then return true end
  end
  return #keys == STEP
end

local function backlogged(hook)
  return hook ~= '' and (counter('pending:' .. hook) >= MAX_PENDING or counter('pendingBytes:' .. hook) >= MAX_PENDING_BYTES)
end

-- refused says whether storing the item could add to a webhook that is at its bound.
local function refused(item)
  return backlogged(item.onKickout) or item.deadline ~= '' and (backlogged(item.onTimeout) or backlogged(ON_TIMEOUT))
end
