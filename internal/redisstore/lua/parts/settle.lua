-- The step settle. An outcome has a kind as in store.Outcome. A 'success' is also a verdict, and a failure has its text and retryIn.
local settle, endSettling
do
  local claims = {} -- by lease: the keys of the items that are claimed where they are

  local function takeClaim(key, lease)
    if not claims[lease] then
      claims[lease] = {}
      for _, claimed in ipairs(call('ZRANGEBYSCORE', DEADLINES, '-' .. lease, '-' .. lease)) do claims[lease][claimed] = true end
    end
    local found = claims[lease][key]
    claims[lease][key] = nil
    return found
  end

  -- Most answers let go of an item that has no other delivery. Those items leave together, in endSettling.
  local expired, expiredCost, released = {}, 0, {}

  -- An item that is claimed where it is has no other delivery, so its verdict decides at once.
  local function succeedInPlace(key, cost, verdict)
    if verdict.ttl == '0' then
      expired[#expired + 1], expiredCost = key, expiredCost + cost
      return
    end
    add('timeouts', 1)
    local item = load(key)
    if verdict.body then insert(renewed(item, verdict), item) else save(renewed(item, verdict)) end
  end

  function endSettling()
    if expired[1] then forget(expired, expiredCost) end
    add('timeouts', #expired)
    if released[1] then detach(released) end
    expired, expiredCost, released = {}, 0, {}
  end

  local function settleDelivery(d, outcome)
    local hold, other = holdOf(d)
    if outcome.kind == 'success' then
      unfile(d)
    elseif outcome.kind == 'retry' then
      noteFailure(d, outcome.failure)
      leaveLine(d)
      enqueue(d, 'waiting', now + outcome.retryIn)
    else
      noteFailure(d, outcome.failure)
      unfile(d)
      giveUp(d)
    end
    if hold and d.state == 'answered' and not other and outcome.ttl == '0' and hold.ttl == '0' then
      released[#released + 1] = d.key
    elseif hold then
      endSettling() -- a renewal may need their room
      decide(hold, d, other, outcome)
    end
    if outcome.kind == 'giveUp' then boundFailed(d) end
  end

  local anyFiled = not PROGRAM or counter('pending:' .. CALLBACK) > 0

  -- settle records how an attempt ended, and returns false if its claim was lost. Only the first answer to a webhook's
  -- delivery counts, and to the callback's only that of the latest claim. A claim is known by the first end of its lease.
  function settle(id, key, lease, cost, outcome, leaseEnd)
    local d = anyFiled and loadDelivery(id)
    if not d and PROGRAM and takeClaim(key, lease) then
      if outcome.kind == 'success' then
        succeedInPlace(key, cost, outcome)
        return true
      end
      fire({load(key)}, 'timeout')
      d, anyFiled = loadDelivery(id), true
    end
    if not d then -- it has been answered or discarded, unless another process has taken the item over
      return outcome.kind ~= 'extend' and not (PROGRAM and (load(key) or {}).state == 'claimed')
    elseif d.hook == CALLBACK and not (d.state == 'running' and tonumber(d.lease or timeIn(d.place)) == tonumber(lease)) then
      return false
    elseif outcome.kind == 'extend' then
      d.lease = lease
      enqueue(d, 'running', leaseEnd)
    elseif outcome.kind == 'unsent' then
      if d.failures > 0 then leaveLine(d) end
      enqueue(d, 'waiting')
    else
      settleDelivery(d, outcome)
    end
    return true
  end
end
