-- Deliveries, whose state is 'waiting', 'running', 'failed' or, once they are gone, 'answered'. They are maps
-- in MessagePack, of at most 15 fields: an earlier release takes a longer map for a form of its own.
local loadDelivery, saveDelivery, isPending, attemptsOf, enqueue, enlist, headOfLine, joinLine, leaveLine, noteFailure, file, refile, unfile
do
  local CALLBACKS = 'pending:' .. CALLBACK
  local loaded = {} -- by ID, so that a script has one table for each

  -- loadDelivery returns nil if there is none. Unless asked to, it looks only among the pending ones.
  function loadDelivery(id, failedToo)
    local d = loaded[id]
    if not d then
      local pending = read('HGET', DELIVERIES, id)
      local packed = pending or failedToo and read('HGET', FAILED, id)
      if not packed then return nil end
      d = cmsgpack.unpack(packed)
      d.id, d.state, loaded[id] = id, not pending and 'failed' or d.leased and 'running' or 'waiting', d
    end
    return d.state ~= 'answered' and (failedToo or d.state ~= 'failed') and d or nil
  end

  -- saveDelivery stores the state as the choice of the hash, and the field leased.
  function saveDelivery(d)
    local id, state = d.id, d.state
    d.id, d.state, d.leased = nil, nil, state == 'running' or nil
    set(state == 'failed' and FAILED or DELIVERIES, id, cmsgpack.pack(d))
    d.id, d.state = id, state
  end

  function isPending(d) return d.state == 'waiting' or d.state == 'running' end

  -- A delivery's failures start again from 0 when it is given up. Those before are its earlier ones.
  function attemptsOf(d) return d.failures + (d.earlier or 0) end

  -- enqueue saves a pending delivery, to be claimed from that time on, or without one at once. A retry that
  -- has waited in a line goes with the first attempts, since some of those may be behind it.
  function enqueue(d, state, time)
    if not time and (d.failures == 0 or d.line) then time = firstAttemptAt(d.type == 'timeout' and parse(d.key, d.record).deadline or now) end
    if d.place then setScore(QUEUE, d.place, false) end
    d.state, d.place = state, placeOf(d.hook, time or now) .. d.id
    setScore(QUEUE, d.place, '0')
    saveDelivery(d)
  end

  local function appendTo(words, d)
    local member = words .. padded(add('listed', 1)) .. d.id
    setScore(LISTING, member, '0')
    return member
  end

  local function listOf(d) return d.state == 'failed' and 'failed' or 'pending' end

  -- The listing has every delivery, by list, hook and age.
  function enlist(d) d.listed = appendTo(listOf(d) .. ' ' .. d.hook, d) end

  -- It also has each key's line: the deliveries to the callback that run or wait only for a worker. Only the first may run.
  local function lineOf(key) return 'line ' .. redis.sha1hex(key) end

  function headOfLine(key)
    while counter(CALLBACKS) > 0 do
      local member = listed(lineOf(key), 1)[1]
      local d = member and loadDelivery(idIn(member))
      if d or not member then return d end
      setScore(LISTING, member, false) -- an earlier release has ended it
    end
  end

  function joinLine(d) d.line = d.line or appendTo(lineOf(d.key), d) end

  function leaveLine(d)
    if not d.line then return end
    setScore(LISTING, d.line, false)
    d.line = nil
    local head = headOfLine(d.key)
    if head and head.state == 'waiting' then enqueue(head, 'waiting') end
  end

  -- And it has, by key, those whose value a program could not read in their last attempt.
  local function unreadable(d) return 'unreadable ' .. redis.sha1hex(d.key) .. ' ' .. d.id end

  local function listIfUnreadable(d) setScore(LISTING, unreadable(d), string.sub(d.error, 1, #UNREADABLE) == UNREADABLE and '0') end

  function noteFailure(d, failure)
    d.failures, d.error, d.firstFailure = d.failures + 1, failure, d.firstFailure or nowText
    if d.hook ~= CALLBACK then return end
    if d.failures == 1 then add('failing', 1) end
    listIfUnreadable(d)
  end

  local names = {pending = {}, failed = {}} -- of the two counters, by list and hook

  local function tally(d, sign)
    local list = listOf(d)
    local name = names[list][d.hook] or {list .. ':' .. d.hook, list .. 'Bytes:' .. d.hook}
    names[list][d.hook] = name
    add(name[1], sign)
    add(name[2], sign * eventSize(d.key, d.record))
  end

  -- file adds a delivery. The time is as for enqueue.
  function file(d, state, time)
    d.state, loaded[d.id] = state, d
    enlist(d)
    tally(d, 1)
    if d.hook == CALLBACK then joinLine(d) end
    if state == 'failed' then saveDelivery(d) else enqueue(d, state, time) end
  end

  -- refile puts a delivery back into a queue, a listing and counters that have been emptied.
  function refile(d)
    tally(d, 1)
    if isPending(d) then setScore(QUEUE, d.place, '0') end
    if (d.listed or '') ~= '' then setScore(LISTING, d.listed, '0') end
    if d.line then setScore(LISTING, d.line, '0') end
    if d.hook == CALLBACK and d.failures > 0 then
      add('failing', 1)
      listIfUnreadable(d)
    end
  end

  function unfile(d)
    set(d.state == 'failed' and FAILED or DELIVERIES, d.id, false)
    if d.place then setScore(QUEUE, d.place, false) end
    if d.listed then setScore(LISTING, d.listed, false) end
    if d.hook == CALLBACK and d.failures > 0 then
      add('failing', -1)
      setScore(LISTING, unreadable(d), false)
    end
    tally(d, -1)
    d.state, d.place = 'answered', nil
    leaveLine(d)
  end
end
