-- Mending makes a shard whole again after any of its keys was lost. The items and deliveries that are left say all that the
-- orders, the queue, the listing and the counters held. So it scans those first, and then drops whatever refers to nothing.
local mendStep
do
  -- While it lasts, the listing marks each key whose hold still has a delivery.
  local function markOf(key) return 'held ' .. redis.sha1hex(key) end

  local function begin(lost)
    for _, key in ipairs({QUEUE, LISTING}) do call('UNLINK', key) end
    local fields = call('HGETALL', META)
    for i = 1, #fields, 2 do
      if string.find(fields[i], '^pending') or string.find(fields[i], '^failed') then setCounter(fields[i], 0) end
    end
    for _, name in ipairs({'bytes', 'reservedBytes', 'failing'}) do setCounter(name, 0) end
    for _, name in ipairs({'seq', 'listed'}) do setCounter(name, math.max(counter(name), now)) end -- past what a lost meta hash had counted to
    local events = call('XLEN', EVENTS)
    if lost == 'meta' or lost == 'events' or events == 0 or events > counter('events') then -- subscribers get a gap
      call('UNLINK', EVENTS)
      setCounter('eventBytes', 0)
    end
  end

  local function mendItem(key, stored, lease)
    local item, place = parse(key, stored), tonumber(read('ZSCORE', WRITES, key)) or -1
    add('bytes', item.cost)
    if place < 0 or place % 1 ~= 0 and not read('HGET', RENEWED, key) then setScore(WRITES, key, nextPlace()) end
    if STRATEGY == 'LRU' and not read('ZSCORE', USES, key) then use(key) end
    if item.deadline ~= '' and not read('ZSCORE', DEADLINES, key) then
      setScore(DEADLINES, key, item.state == 'claimed' and digits(-now - lease) or item.deadline) -- its callback may be running
    end
  end

  local function mendDelivery(id)
    local d = loadDelivery(id, true)
    refile(d)
    if isFinal(d) or load(d.key) then return end
    setScore(LISTING, markOf(d.key), '0')
    if d.hook == CALLBACK and not read('HGET', RESERVED, d.key) then reserve(parse(d.key, d.record)) end
  end

  local function countReserved(_, bytes) add('reservedBytes', bytes) end

  local function releaseUnlessHeld(key)
    if call('HEXISTS', HOLDS, key) == 0 then release({key}) end
  end

  local function mendHold(key)
    if not read('ZSCORE', LISTING, markOf(key)) then return set(HOLDS, key, false) end
    if ON_TIMEOUT == CALLBACK then setScore(WRITES, key, '-1') end
  end

  local function dropUnlessStored(change, from)
    return function(key)
      local held = from == WRITES and ON_TIMEOUT == CALLBACK and call('HEXISTS', HOLDS, key) == 1
      if not held and call('HEXISTS', ITEMS, key) == 0 then change(from, key, false) end
    end
  end

  local function dropMark(member)
    if string.find(member, '^held ') then setScore(LISTING, member, false) end
  end

  local scans = {
    {'HSCAN', ITEMS, mendItem}, {'HSCAN', RESERVED, countReserved}, {'HSCAN', DELIVERIES, mendDelivery}, {'HSCAN', FAILED, mendDelivery},
    {'HSCAN', HOLDS, mendHold}, {'HSCAN', RESERVED, releaseUnlessHeld},
    {'ZSCAN', DEADLINES, dropUnlessStored(setScore, DEADLINES)}, {'ZSCAN', WRITES, dropUnlessStored(setScore, WRITES)},
    {'ZSCAN', USES, dropUnlessStored(setScore, USES)}, {'HSCAN', RENEWED, dropUnlessStored(set, RENEWED)}, {'ZSCAN', LISTING, dropMark},
  }

  -- mendStep does a step, and returns the state for the next one, or nil at the end. The state is the number
  -- of the scan, its cursor, and how many entries to ask for, which follows their size.
  function mendStep(state, lost, lease)
    if not state then begin(lost) end
    local n, cursor, count = string.match(state or '1 0 1', '(%d+) (%d+) (%d+)')
    local command, key, mend = unpack(scans[tonumber(n)])
    local scan, bytes = call(command, key, cursor, 'COUNT', count), 1
    for i = 1, #scan[2], 2 do
      mend(scan[2][i], scan[2][i + 1], lease)
      bytes = bytes + #scan[2][i + 1]
    end
    count = math.ceil(math.min(4 * count, 5 * STEP, count * STEP_BYTES / 2 / bytes))
    if scan[1] ~= '0' then return n .. ' ' .. scan[1] .. ' ' .. count end
    return scans[n + 1] and (n + 1) .. ' 0 1'
  end
end
