-- Storing within the limits on items, bytes and pending deliveries.
local backlogged, addsToBacklog, store
do
  -- The callback's backlog has the overdue items too, but of bytes only those that no item's room covers.
  function backlogged(hook)
    if hook == '' then return false end
    local count, bytes = counter('pending:' .. hook), counter('pendingBytes:' .. hook)
    if hook == CALLBACK then
      bytes = bytes - counter('reservedBytes')
      if count + itemCount() >= MAX_PENDING then count = count + call('ZCOUNT', DEADLINES, '-inf', nowText) end
    end
    return count >= MAX_PENDING or bytes >= MAX_PENDING_BYTES
  end

  local function adds(hook, own, shared) return hook ~= own and hook ~= shared and backlogged(hook) end

  -- addsToBacklog says whether the item could call a hook that is at its bound, and that the live item old could not.
  function addsToBacklog(item, old)
    local expires = old and old.deadline ~= ''
    local own, shared = expires and old.onTimeout, expires and ON_TIMEOUT
    return adds(item.onKickout, old and old.onKickout, old and ON_KICKOUT)
      or item.deadline ~= '' and (adds(item.onTimeout, own, shared) or adds(ON_TIMEOUT, own, shared))
  end

  -- fits says whether there is room for the item in the place of old. What is reserved for its own key is the item's.
  local function fits(item, old)
    local more = item.cost - (old and old.cost or 0)
    if old and more <= 0 then return true end
    local reserved, slots = counter('reservedBytes'), 0
    if reserved > 0 then
      local own = tonumber(read('HGET', RESERVED, item.key))
      if own and more <= own then return true end
      reserved, slots = reserved - (own or 0), call('HLEN', RESERVED) - (own and 1 or 0)
    end
    return (old or SLOTS == 0 or slots + itemCount() < SLOTS) and counter('bytes') + reserved + more <= MAX_BYTES
  end

  local function victim(spare)
    local keys = STRATEGY == 'CLOSEST_TTL' and call('ZRANGE', DEADLINES, 0, 1) or {}
    if keys[keys[1] == spare and 2 or 1] == nil then
      keys = call(STRATEGY == 'NEWEST_FIRST' and 'ZREVRANGE' or 'ZRANGE', STRATEGY == 'LRU' and USES or WRITES, 0, 1)
    end
    return keys[keys[1] == spare and 2 or 1]
  end

  -- store puts the item in the place of old, which is live or nil, or returns why it cannot. A verdict is
  -- admitted: no backlog refuses it. Each item that gives up its room frees ITEM_OVERHEAD bytes at least, so the
  -- item's own size bounds the loop. Of the overdue ones that keep theirs for a verdict, only STEP are tried.
  function store(item, old, admitted, version)
    local last
    while not (PROGRAM and admitted or fits(item, old)) do -- a program's verdict is never refused
      if item.cost > MAX_BYTES then return 'tooLarge' end
      if STRATEGY == 'NO_ADD' and ON_TIMEOUT ~= '' then return 'full' end -- every overdue item would keep its room
      local late = overdue(1)[1]
      local key = late or STRATEGY ~= 'NO_ADD' and victim(item.key)
      local reserved = call('HLEN', RESERVED)
      last = last or reserved + STEP
      if not key or reserved >= last then return 'full' end
      if not late and not admitted and backlogged(ON_KICKOUT) then return 'backlog' end
      admitted = admitted or not late
      fire({load(key)}, late and 'timeout' or 'kickout')
    end
    insert(item, old, version)
    if not old then detach({item.key}) end
  end
end
