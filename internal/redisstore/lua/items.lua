-- Items, and their places in the three orders.

-- loadFrom reads a field that is in MessagePack, or returns nil.
local function loadFrom(hash, field)
  local packed = redis.call('HGET', hash, field)
  return packed and cmsgpack.unpack(packed) or nil
end

-- A record is six lines of header, then the data. Empty times mean never. An item keeps its record,
-- since Lua copies and hashes each string that it makes, and most uses need only the data's size.
local function parse(key, record)
  local deadline, ttl, etag, contentType, onTimeout, onKickout, start =
    string.match(record, '^(%d*)\n(%d*)\n(%S*)\n([^\n]*)\n(%S*)\n(%S*)\n()')
  return {
    key = key, deadline = deadline, ttl = ttl, etag = etag, type = contentType, onTimeout = onTimeout, onKickout = onKickout,
    record = record, size = #record - start + 1,
  }
end

local function dataOf(item) return string.sub(item.record, #item.record - item.size + 1) end

local function header(item)
  return item.deadline .. '\n' .. item.ttl .. '\n' .. item.etag .. '\n' .. item.type .. '\n' .. item.onTimeout .. '\n' .. item.onKickout .. '\n'
end

-- An item that a program has claimed has a minus before its record, so that its deadline has passed
-- even if the clock goes back. Its score in DEADLINES is minus the end of the lease.
local MINUS = string.byte('-')

local function load(key)
  local record = redis.call('HGET', ITEMS, key)
  if not record or string.byte(record) ~= MINUS then return record and parse(key, record) end
  local item = parse(key, string.sub(record, 2))
  item.leaseEnd = -redis.call('ZSCORE', DEADLINES, key)
  return item
end

local function version(key) return versionIn(WRITES, RENEWED, key) end
local function live(item) return item and not item.leaseEnd and (item.deadline == '' or now < tonumber(item.deadline)) end
local function cost(item) return #item.key + item.size + #item.type + ITEM_OVERHEAD end

local deadlines = {[''] = ''} -- by TTL, which a batch mostly has only one of
local function after(ttl)
  deadlines[ttl] = deadlines[ttl] or digits(now + ttl)
  return deadlines[ttl]
end

-- termsOf returns the deadline and TTL of a write, which gives a TTL or else '@' and a deadline.
local function termsOf(given)
  if string.byte(given) ~= 64 then return after(given), given end
  local deadline = string.sub(given, 2)
  return deadline, digits(math.max(deadline - now, 0))
end

-- nextSeq returns a number for the orders of writes and uses.
local function nextSeq(least) return digits(add('seq', math.max(1, least - counter('seq')))) end

-- save notes the header in the item.
local function save(item, data)
  item.header = header(item)
  redis.call('HSET', ITEMS, item.key, item.header .. data)
  if item.deadline == '' then
    redis.call('ZREM', DEADLINES, item.key)
  else
    redis.call('ZADD', DEADLINES, item.deadline, item.key)
  end
end

-- forget takes items out, given their keys and what they cost together.
local function forget(keys, bytes)
  callWith('HDEL', ITEMS, keys) -- first: once a script has written, maxmemory lets it finish
  callWith('ZREM', DEADLINES, keys)
  callWith('ZREM', WRITES, keys)
  callWith('HDEL', RENEWED, keys)
  if STRATEGY == 'LRU' then callWith('ZREM', USES, keys) end
  add('bytes', -bytes)
end

local function use(key)
  if STRATEGY == 'LRU' then
    redis.call('ZREM', USES, key) -- as in forget
    redis.call('ZADD', USES, nextSeq(0), key)
  end
end

-- overdue leaves out the items whose lease has yet to end, unless it is asked for all.
local function overdue(limit, all) return redis.call('ZRANGEBYSCORE', DEADLINES, all and '-inf' or digits(-now), digits(now), 'LIMIT', 0, limit) end

-- loadOverdue returns a step of those items, and whether there may be more.
local function loadOverdue(limit, all)
  local items, bytes = {}, 0
  for i, key in ipairs(overdue(limit, all)) do
    items[i] = load(key)
    bytes = bytes + items[i].size
    if bytes > STEP_BYTES then break end
  end
  return items, #items == limit or bytes > STEP_BYTES
end

-- probe tries a write that changes nothing, and must be a script's first. It returns whether Redis
-- is at its maxmemory, or else the error for a server that takes no writes, such as a replica.
local function probe()
  local reply = redis.pcall('ZADD', QUEUE, 'XX', 0, '')
  if type(reply) ~= 'table' then return false end
  if string.find(reply.err, 'OOM', 1, true) then return true end
  return false, reply
end
