-- A hold keeps an item that has timed out out of sight, with the strongest verdict so far: a ttl, which
-- is '0' for none, keep, and its author. It shares its event with its one or two deliveries.
local loadHold, holdOf, isFinal, saveHold, look
do
  function loadHold(key)
    local packed = read('HGET', HOLDS, key)
    return packed and cmsgpack.unpack(packed)
  end

  -- look returns a key's item and its version until its timeout is over: the stored one, or one that is held for the callback.
  function look(key)
    local item = load(key)
    if item then return item, (versionOf(key)) end
    local hold = loadHold(key)
    local d = hold and hold.callback and loadDelivery(hold.callback)
    if d then return parse(key, '-' .. d.record), hold.version end -- which reads as claimed, whatever the clock says
  end

  -- otherThan returns the hold's second delivery, if it has one. Earlier releases name neither, but count
  -- them, and say whose attempt failed last. That is enough for a stand-in.
  local function otherThan(d, hold)
    if hold.ids then return loadDelivery(hold.ids[hold.ids[1] == d.id and 2 or 1], true) end
    local failed = (hold.failed or 0) - (d.state == 'failed' and 1 or 0)
    if hold.waiting + (hold.failed or 0) < 2 then return nil end
    local failing = hold.failing ~= d.hook and hold.failing
    return {state = failed > 0 and 'failed' or 'waiting', hook = failing or '', failures = failing and 1 or 0}
  end

  -- holdOf returns the hold of a delivery's item and its other delivery, or nil if the delivery is final.
  -- Call it before the delivery changes its state.
  function holdOf(d)
    local hold = loadHold(d.key)
    if hold and hold.event == d.event then return hold, otherThan(d, hold) end
  end

  -- isFinal is `not holdOf(d)`, without the time to unpack the hold.
  function isFinal(d)
    local packed = read('HGET', HOLDS, d.key)
    return not packed or not string.find(packed, cmsgpack.pack('event', d.event), 1, true)
  end

  local function count(hold, d)
    if d and d.state == 'failed' then hold.failed = (hold.failed or 0) + 1 end
    if d and isPending(d) then hold.waiting = hold.waiting + 1 end
    if d and isPending(d) and d.failures > 0 then hold.failing = d.hook end
  end

  -- saveHold ends the hold if no delivery is left that could bring the item back. The counts are for earlier releases.
  function saveHold(hold, d, other)
    if d.state == 'answered' and not other then return detach({d.key}) end
    hold.waiting, hold.failed, hold.failing = 0, nil, nil
    count(hold, d)
    count(hold, other)
    set(HOLDS, d.key, cmsgpack.pack(hold))
  end
end
