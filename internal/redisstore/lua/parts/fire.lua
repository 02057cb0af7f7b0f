-- The step fire.
local idOf, fire, fireAll
do
  local function hashed(text) return 'msg_' .. string.sub(redis.sha1hex(text), 1, 24) end

  -- idOf is the same for the same timeout of the same value, also if a failover has it fired twice. Only
  -- a renewed item can have had that version and deadline before, on a clock that stood still or went back.
  function idOf(kind, item, hook, version, renewed)
    local id = hashed(META .. ' ' .. kind .. ' ' .. hook .. ' ' .. version .. ' ' .. item.deadline .. ' ' .. item.key)
    while renewed and loadDelivery(id, true) do id = hashed(id) end
    return id
  end

  -- fileFor files an item's delivery to a hook. A claim on the item passes to the callback's.
  local function fileFor(kind, item, hook, own, event, taken)
    local id = idOf(kind, item, hook, taken.version, taken.renewed)
    local d = {id = id, hook = hook, own = own, type = kind, event = event or id, key = item.key, record = recordOf(item), failures = 0, state = 'waiting'}
    if taken.leaseEnd and hook == CALLBACK then
      file(d, 'running', taken.leaseEnd)
    else
      file(d, 'waiting', firstAttemptAt(kind == 'timeout' and item.deadline or now))
    end
    return d
  end

  local function hold(item, version, d, other)
    local callback = d.hook == CALLBACK and d.id or other and other.hook == CALLBACK and other.id or nil
    saveHold({event = d.event, ttl = '0', version = version, waiting = 0, callback = callback, ids = other and {d.id, other.id}}, d, other)
    if ON_TIMEOUT == CALLBACK then setScore(WRITES, item.key, '-1') end -- so that a scan of the keys still finds it
    reserve(item)
  end

  -- fire takes out items for a 'timeout' or a 'kickout', publishes that, and files a delivery for each hook.
  -- An item that has timed out is held for their verdicts.
  function fire(items, kind)
    local field, shared = 'onTimeout', ON_TIMEOUT
    if kind == 'kickout' then field, shared = 'onKickout', ON_KICKOUT end
    local keys, taken, cost = {}, {}, 0
    for i, item in ipairs(items) do
      local version, renewed
      if item[field] ~= '' or shared ~= '' then version, renewed = versionOf(item.key) end
      taken[i] = {version = version, renewed = renewed, leaseEnd = item.state == 'claimed' and -read('ZSCORE', DEADLINES, item.key)}
      keys[i], cost = item.key, cost + item.cost
    end
    forget(keys, cost)
    release(keys) -- which a process of layout 1 may have left undone
    add(kind .. 's', #items)

    for i, item in ipairs(items) do
      local event = not taken[i].leaseEnd and publish(kind, item.key, recordOf(item)) -- a claim has published it already
      local own = item[field] ~= '' and fileFor(kind, item, item[field], true, event, taken[i])
      local second = shared ~= '' and shared ~= item[field] and fileFor(kind, item, shared, nil, own and own.event or event, taken[i])
      if kind == 'timeout' and (own or second) then hold(item, taken[i].version, own or second, own and second or nil) end
    end
  end

  -- fireAll times out a step of the items with these keys, which a search with that limit has found. It says whether there may be more.
  function fireAll(keys, limit)
    local items, bytes = {}, 0
    for i, key in ipairs(keys) do
      items[i] = load(key)
      bytes = bytes + items[i].cost
      if bytes > STEP_BYTES then break end
    end
    if items[1] then fire(items, 'timeout') end
    return #items == limit or bytes > STEP_BYTES
  end
end
