-- What becomes of a delivery and its item. A delivery's attempts are its failures, which
-- set the wait before the next, and those that came earlier.

-- reports has 'dropped' or 'noRoom', a webhook and an ID for each delivery that has met that end, and
-- 'lost', a lease and an ID for each answer that did not count.
local reports = ''

local function report(kind, hook, id) reports = reports .. ' ' .. kind .. ' ' .. hook .. ' ' .. id end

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

-- bringBack stores a held item as a verdict says, which ends its hold, or returns why it cannot.
-- The last three are for a new value.
local function bringBack(d, itemVersion, ttl, keep, etag, contentType, data)
  local item = parse(d.key, d.record)
  if etag and etag ~= '' then
    item.etag, item.type, item.size = etag, contentType, #data
  else
    item.version, data = itemVersion, dataOf(item)
  end
  item.deadline = after(ttl)
  if keep == '' then item.ttl = ttl end
  return store(item, data, nil, true)
end

-- conclude carries out the verdict if it is decided. It also does so rather than keep a wanted
-- item out of sight for a failing webhook, unless that is at its bound.
local function conclude(id, d, hold, decided)
  if hold.ttl == '0' or not decided and (not hold.failing or backlogged(hold.failing)) then
    if decided then release({d.key}) end
    return saveHold(d.key, hold)
  end
  if not bringBack(d, hold.version, hold.ttl, hold.keep) then return end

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

-- A claim is known by the time at which its lease first ended, as the delivery's place has that.
local function leaseIn(member) return string.match(member, ' (%d+) ') end

-- settle records how an attempt ended. Only the first answer to a webhook's delivery counts, and to the
-- callback's only that of the latest claim.
local function settle(id, lease, retryIn, failure, ttl, keep, ...)
  local d = loadFrom(DELIVERIES, id)
  if not d and retryIn ~= 'running' then return end
  if not d or d.hook == CALLBACK and not (d.leased and (d.lease or leaseIn(d.place)) == lease) then return report('lost', lease, id) end
  if retryIn == 'running' then
    d.lease = lease
    return enqueue(id, d, now + ARGV[2])
  elseif retryIn == 'unsent' then
    d.leased = nil
    return enqueue(id, d, d.type == 'timeout' and tonumber(string.match(d.record, '^%d+')) or now)
  end
  if d.hook == CALLBACK then
    redis.call('ZREM', QUEUE, d.place) -- first, as in forget
    local hold = ttl ~= '0' and holdOf(d)
    if hold then bringBack(d, hold.version, ttl, keep, ...) end
    if d.failures == 0 then add('failing', 1) end -- which unfile takes back
    if string.find(failure, UNREADABLE, 1, true) == 1 then
      redis.call('ZADD', LISTING, 0, unreadableOf(d.key) .. ' ' .. id)
    elseif d.failures > 0 then
      redis.call('ZREM', LISTING, unreadableOf(d.key) .. ' ' .. id)
    end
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
  local hold = (retryIn ~= '0' or failure ~= '') and d.hook ~= CALLBACK and holdOf(d)
  if hold and hold.ttl == '0' then release({d.key}) end -- a dead receiver must not fill the cache with items that nobody wants
end

-- finish is settle for attempts that have succeeded with no verdict, given the ID, lease and item's cost of each, with
-- spaces between. It does the usual ones together: those that are new, and all that their item was held for.
local function finish(list)
  local ids, places, listing, keys, events, others, seen, counts, sizes = {}, {}, {}, {}, {}, {}, {}, {}, {}
  for id, lease in string.gmatch(list, '(%S+) (%S+) %S+') do
    local packed, n = not seen[id] and redis.call('HGET', DELIVERIES, id), #ids + 1
    local member, event, key, listed, hook, _, start
    if packed and isNew(packed) then member, event, key, listed, hook, _, start = fieldsOf(packed) end
    if member and (hook ~= CALLBACK or string.find(member, lease, 1, true)) then
      ids[n], places[n], events[n], keys[n], seen[id] = id, member, event, key, true
      if listed ~= '' then listing[#listing + 1] = listed end
      counts[hook], sizes[hook] = (counts[hook] or 0) + 1, (sizes[hook] or 0) + eventSize(keys[n], '') + #packed - start + 1
    elseif packed then
      others[#others + 1] = {id, lease}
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
  for _, other in ipairs(others) do settle(other[1], other[2], '0', '', '0', '') end
end

