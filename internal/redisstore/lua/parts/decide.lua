-- The step decide. A verdict has a ttl as termsOf takes it, which is '0' to let the item go, keep, and maybe the body of a new value.
-- reports gets a line of 'dropped' or 'noRoom', a hook and an ID for each delivery that meets that end.
local reports, giveUp, boundFailed, renewed, decide = {}, nil, nil, nil, nil
do
  -- giveUp keeps a delivery as failed, whatever its size. boundFailed must follow, once its hold is saved.
  function giveUp(d)
    publish('hook_failed', d.key, d.record, d.hook, d.error)
    d.earlier, d.failures, d.firstFailure = attemptsOf(d), 0, nil
    file(d, 'failed')
  end

  -- boundFailed drops a hook's oldest failed deliveries to make room for the newest. A list that was
  -- over its bounds already, as after a start with lower ones, only stops growing.
  function boundFailed(newest)
    local hook = newest.hook
    local count, bytes = 'failed:' .. hook, 'failedBytes:' .. hook
    local maxCount = math.max(MAX_PENDING, counter(count) - 1)
    local maxBytes = math.max(MAX_PENDING_BYTES, counter(bytes) - eventSize(newest.key, newest.record))
    for _ = 1, STEP do
      if counter(count) <= 1 or counter(count) <= maxCount and counter(bytes) <= maxBytes then break end
      local oldest = loadDelivery(idIn(listed('failed ' .. hook, 1)[1]), true)
      local hold, other = holdOf(oldest)
      unfile(oldest)
      if hold then saveHold(hold, oldest, other) end
      add('dropped', 1)
      reports[#reports + 1] = 'dropped ' .. hook .. ' ' .. oldest.id
    end
  end

  -- renewed returns an item that has timed out as the verdict wants it back.
  function renewed(item, verdict)
    local deadline, ttl = termsOf(verdict.ttl)
    if verdict.keep ~= '' then ttl = item.ttl end
    return verdict.body and compose(item.key, deadline, ttl, inherit(verdict.body, item)) or retimed(item, deadline, ttl)
  end

  -- failForNoRoom drops the hold's verdict, and keeps the delivery that gave it as failed.
  local function failForNoRoom(hold, d, other)
    local author = hold.author or {id = d.id .. 'r', hook = d.hook} -- layout 1 does not say
    local failed = {
      id = author.id, hook = author.hook, own = author.own, failures = author.attempts or 0, error = NO_ROOM,
      type = d.type, event = d.event, key = d.key, record = d.record,
    }
    reports[#reports + 1] = 'noRoom ' .. author.hook .. ' ' .. author.id
    hold.ttl, hold.author = '0', nil
    release({d.key})
    giveUp(failed)
    saveHold(hold, failed, d.state == 'answered' and other or d)
    boundFailed(failed)
  end

  local function length(verdict) return tonumber(verdict.ttl) or math.huge end
  local function awaited(d) return d and isPending(d) and (d.failures == 0 or backlogged(d.hook)) end
  local function receiverDown(d) return d and d.hook ~= CALLBACK and (d.state == 'failed' or isPending(d) and d.failures > 0) end

  -- decide works out what the verdicts so far mean for a held item. d has just changed, and may have been
  -- answered with a verdict. state/decide.go has the same rules, with their reasons.
  function decide(hold, d, other, verdict)
    local prevails = false
    if verdict and verdict.ttl ~= '0' then
      prevails = d.hook == CALLBACK or d.own and verdict.keep == ''
      if prevails or verdict.keep == '' or hold.ttl == '0' or hold.keep ~= '' and length(verdict) > length(hold) then
        hold.ttl, hold.keep, hold.author = verdict.ttl, verdict.keep, {id = d.id, hook = d.hook, own = d.own, attempts = attemptsOf(d) + 1}
      end
    end

    if hold.ttl ~= '0' and (prevails or not awaited(d) and not awaited(other)) then
      verdict = prevails and verdict or hold
      local refused = store(renewed(parse(d.key, d.record), verdict), nil, true, not verdict.body and hold.version)
      if refused then failForNoRoom(hold, d, other) end
      return
    end
    if hold.ttl == '0' and (receiverDown(d) or receiverDown(other)) then release({d.key}) end
    saveHold(hold, d, other)
  end
end
