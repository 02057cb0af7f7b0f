-- What becomes of a delivery and its item. A delivery's attempts are its failures, which
-- set the wait before the next, and those that came earlier. A script that uses this
-- replies with outcome: 'done', then 'dropped' or 'noRoom', a webhook and an ID for each such.

local outcome = {'done'}

local function report(...)
  for _, field in ipairs({...}) do table.insert(outcome, field) end
end

local function unfile(id, d)
  redis.call('ZREM', QUEUE, d.place) -- first, as in forget
  redis.call('HDEL', DELIVERIES, id)
  if d.listed then redis.call('ZREM', LISTING, d.listed) end
  account(d, 'pending', -1)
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
  return account(d, 'failed', -1)
end

-- giveUp keeps the newest whatever its size, and drops the oldest for the bounds. A list that is
-- over them already, as after a start with lower ones, only stops growing.
local function giveUp(id, d)
  publish('hook_failed', d.key, d.record, d.hook, d.error)
  d.place, d.earlier, d.failures, d.firstFailure = nil, (d.earlier or 0) + d.failures, 0, nil
  enlist(id, d, 'failed')
  redis.call('HSET', FAILED, id, cmsgpack.pack(d))
  adjustHold(d, 0, 1)
  local count, bytes = account(d, 'failed', 1)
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
    if decided then release(d.key) end
    return saveHold(d.key, hold)
  end
  local item = parse(d.key, d.record)
  item.deadline, item.version = after(hold.ttl), hold.version
  if hold.keep == '' then item.ttl = hold.ttl end
  if not store(item, dataOf(item), nil, true) then return saveSeq() end

  local author = hold.author or {id = id .. 'r', hook = d.hook} -- layout 1 does not say
  hold.ttl, hold.author = '0', nil
  report('noRoom', author.hook, author.id)
  release(d.key)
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

