-- What becomes of a delivery and its item. A delivery's attempts are its failures, which
-- set the wait before the next, and those that came earlier.

-- reports has 'dropped' or 'noRoom', a webhook and an ID for each delivery that has met that end.
local reports = ''

local function report(kind, hook, id) reports = reports .. ' ' .. kind .. ' ' .. hook .. ' ' .. id end

local function tally(state, d, sign) return account(state, d.hook, sign, sign * eventSize(d.key, d.record)) end

local function unfile(id, d)
  redis.call('ZREM', QUEUE, d.place) -- first, as in forget
  redis.call('HDEL', DELIVERIES, id)
  if d.listed then redis.call('ZREM', LISTING, d.listed) end
  tally('pending', d, -1)
end

local function adjustHold(d, waiting, failed)
  local hold = holdOf(d)
  if hold then
    hold.waiting, hold.failed = hold.waiting + waiting, (hold.failed or 0) + failed
    saveHold(d.key, hold)
  end
end

local function forgetFailed(id, d)
  redis.call('HDEL', FAILED, id)
  redis.call('ZREM', LISTING, d.listed)
  return tally('failed', d, -1)
end

-- giveUp keeps the newest whatever its size, and drops the oldest for the bounds. A list that is
-- over them already, as after a start with lower ones, only stops growing.
local function giveUp(id, d)
  publish('hook_failed', d.key, d.record, d.hook, d.error)
  d.place, d.earlier, d.failures, d.firstFailure = nil, (d.earlier or 0) + d.failures, 0, nil
  enlist(id, d, 'failed')
  redis.call('HSET', FAILED, id, cmsgpack.pack(d))
  adjustHold(d, 0, 1)
  local count, bytes = tally('failed', d, 1)
  local maxCount, maxBytes = math.max(MAX_PENDING, count - 1), math.max(MAX_PENDING_BYTES, bytes - eventSize(d.key, d.record))
  for _ = 1, STEP do
    if count <= 1 or count <= maxCount and bytes <= maxBytes then break end
    local first = string.match(redis.call('ZRANGEBYLEX', LISTING, '[failed ' .. d.hook .. ' ', '+', 'LIMIT', 0, 1)[1], '[^ ]*$')
    local oldest = loadFrom(FAILED, first)
    count, bytes = forgetFailed(first, oldest)
    adjustHold(oldest, 0, -1)
    add('dropped', 1)
    report('dropped', d.hook, first)
  end
end

-- conclude carries out the verdict if it is decided. It also does so rather than keep a wanted
-- item out of sight for a failing webhook, unless that is at its bound.
local function conclude(id, d, hold, decided)
  if hold.ttl == '0' or not decided and (not hold.failing or backlogged(hold.failing)) then
    if decided then release({d.key}) end
    return saveHold(d.key, hold)
  end
  local item = parse(d.key, d.record)
  item.deadline, item.version = after(hold.ttl), hold.version
  if hold.keep == '' then item.ttl = hold.ttl end
  if not store(item, dataOf(item), nil, true) then return end

  local author = hold.author or {id = id .. 'r', hook = d.hook} -- layout 1 does not say
  hold.ttl, hold.author = '0', nil
  report('noRoom', author.hook, author.id)
  release({d.key})
  redis.call('HSET', HOLDS, d.key, cmsgpack.pack(hold))
  giveUp(author.id, {
    hook = author.hook, own = author.own, type = d.type, event = d.event, key = d.key, record = d.record,
    failures = author.attempts or 0, error = NO_ROOM,
  })
end

-- answered merges the verdict of a delivery that is no longer pending into its item's hold.
local function answered(id, d, ttl, keep)
  local hold = holdOf(d)
  if not hold then return end
  local renews = ttl ~= '0' and keep == ''
  if renews or hold.ttl == '0' then
    hold.ttl, hold.keep, hold.author = ttl, keep, {id = id, hook = d.hook, own = d.own, attempts = d.failures + (d.earlier or 0)}
  end
  if hold.failing == d.hook then hold.failing = nil end
  hold.waiting = hold.waiting - 1
  conclude(id, d, hold, hold.waiting == 0 or d.own and renews)
end

-- settle records how an attempt ended. Only the first answer to a delivery counts.
local function settle(id, retryIn, failure, ttl, keep)
  local d = loadFrom(DELIVERIES, id)
  if not d then return end
  if retryIn == 'unsent' then
    d.leased = nil
    return enqueue(id, d, d.type == 'timeout' and tonumber(string.match(d.record, '^%d+')) or now)
  end
  d.failures, d.error, d.leased = d.failures + 1, failure, nil
  if retryIn ~= '0' then
    d.firstFailure = d.firstFailure or digits(now)
    enqueue(id, d, now + retryIn)
    local hold = holdOf(d)
    if hold then
      hold.failing = d.hook
      conclude(id, d, hold, false)
    end
  else
    unfile(id, d)
    if failure ~= '' then giveUp(id, d) end
    answered(id, d, ttl, keep)
  end
  local hold = (retryIn ~= '0' or failure ~= '') and holdOf(d)
  if hold and hold.ttl == '0' then release({d.key}) end -- a dead receiver must not fill the cache with items that nobody wants
end

-- finish is settle for attempts that have succeeded with no verdict, given their IDs with spaces between. It does
-- the usual ones together: those that are new, and all that their item was held for.
local function finish(list)
  local ids, places, listing, keys, events, others, seen, counts, sizes = {}, {}, {}, {}, {}, {}, {}, {}, {}
  for id in string.gmatch(list, '%S+') do
    local packed, n = not seen[id] and redis.call('HGET', DELIVERIES, id), #ids + 1
    if packed and isNew(packed) then
      local hook, start, _
      places[n], events[n], keys[n], listing[n], hook, _, start = fieldsOf(packed)
      ids[n], seen[id] = id, true
      counts[hook], sizes[hook] = (counts[hook] or 0) + 1, (sizes[hook] or 0) + eventSize(keys[n], '') + #packed - start + 1
    elseif packed then
      others[#others + 1] = id
    end
  end
  for hook, count in pairs(counts) do account('pending', hook, -count, -sizes[hook]) end
  local over, shared = {}, {}
  for n, hold in ipairs(callWith('HMGET', HOLDS, keys)) do
    if isHoldFor(hold, events[n]) and awaitsOne(hold) then
      over[#over + 1] = keys[n]
    elseif isHoldFor(hold, events[n]) then
      shared[ids[n]] = loadFrom(DELIVERIES, ids[n])
    end
  end
  callWith('ZREM', QUEUE, places) -- first, as in forget
  callWith('ZREM', LISTING, listing)
  callWith('HDEL', DELIVERIES, ids)
  callWith('HDEL', HOLDS, over)
  release(over)
  for id, d in pairs(shared) do answered(id, d, '0', '') end
  for _, id in ipairs(others) do settle(id, '0', '', '0', '') end
end

