-- The step claim. A claim lasts until the end of its lease, and then the timeout simply falls due again.
--
-- Most of a program's callbacks are quick and succeed. So it claims an overdue item where it is, which takes half the
-- time of firing it: the record gets a minus in front, and the score among the deadlines becomes minus the lease's end.
-- The item is fired only if anything else happens to it.
local claim
do
  -- A delivery that waits in its key's line is looked at again after this long, in case an earlier release ends the one before it.
  local LINE_WAIT = 10e6

  local function claimDelivery(d, batch)
    if d.hook == CALLBACK then
      local item = not d.line and load(d.key)
      if item and item.state == 'claimed' then fire({item}, 'timeout') end -- so that it is first in the line
      joinLine(d)
      if (headOfLine(d.key) or d) ~= d then return enqueue(d, 'waiting', now + LINE_WAIT) end
    end
    if d.lease then d.lease = nil end
    enqueue(d, 'running', batch.leaseEnd)
    describe(batch.reply, d, d.record, isFinal(d))
    return true
  end

  local inPlace = {hook = CALLBACK, type = 'timeout', state = 'running'} -- what stands for the delivery of such an item

  local function claimItem(item, batch)
    local key, record = item.key, recordOf(item)
    local hasWebhook = item.onTimeout ~= CALLBACK and item.onTimeout ~= ''
    if hasWebhook or headOfLine(key) then
      fire({item}, 'timeout')
      return claimDelivery(loadDelivery(loadHold(key).callback), batch)
    end
    if item.state == 'overdue' then
      publish('timeout', key, record)
      set(ITEMS, key, '-' .. record)
    end
    setScore(DEADLINES, key, batch.claimedScore)
    inPlace.id, inPlace.key = idOf('timeout', item, CALLBACK, versionOf(key)), key
    describe(batch.reply, inPlace, record)
    return true
  end

  -- take claims up to that many first attempts or retries of a hook, earliest first. It returns how many it
  -- has claimed, and whether there may be more.
  local function take(hook, firstAttempts, limit, batch)
    limit = math.min(limit, batch.left)
    local members, keys = queued(hook, firstAttempts, limit + 1), firstAttempts and PROGRAM and overdue(limit + 1) or {}
    local m, k, taken = 1, 1, 0
    while (members[m] or keys[k]) and m + k - 2 < limit and batch.bytes <= batch.maxBytes do
      local item, claimed = keys[k] and load(keys[k]), false
      if keys[k] and not item then -- a delivery of its key has fired it
        k = k + 1
      elseif item and not (members[m] and timeIn(members[m]) <= firstAttemptAt(item.deadline)) then
        claimed, k = claimItem(item, batch), k + 1
        batch.bytes = batch.bytes + item.cost
      else
        local d = loadDelivery(idIn(members[m]))
        claimed, m = claimDelivery(d, batch), m + 1
        batch.bytes = batch.bytes + #d.record
      end
      taken, batch.left = taken + (claimed and 1 or 0), batch.left - 1
    end
    return taken, members[m] or keys[k]
  end

  -- claim describes in the reply what it has claimed within each hook's quota, which is as in store.Demand.
  -- It returns what is left that is due, as lines from backlogOf.
  function claim(quotas, maxBytes, leaseEnd, reply)
    local batch = {leaseEnd = leaseEnd, claimedScore = digits(-leaseEnd), reply = reply, left = DELIVERY_STEP, bytes = 0, maxBytes = maxBytes}
    local times, due = queues(), ''
    if PROGRAM then times[CALLBACK] = times[CALLBACK] or math.huge end
    for hook, time in pairs(times) do
      local quota, retries, firsts, moreFirsts, moreRetries = quotas[hook] or quotas[''], 0, 0, nil, nil
      if time <= now and quota.retriesFirst > 0 then retries = take(hook, false, quota.retriesFirst, batch) end
      if time <= now or PROGRAM then firsts, moreFirsts = take(hook, true, quota.total - retries, batch) end
      if time <= now then
        moreRetries = select(2, take(hook, false, moreFirsts and 0 or math.min(quota.total - firsts, quota.retries) - retries, batch))
      end
      if moreFirsts or moreRetries then due = due .. backlogOf(hook, PROGRAM and overdueCount() or 0) end
    end
    return due
  end
end
