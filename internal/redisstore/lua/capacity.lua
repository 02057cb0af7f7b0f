-- Storing within the limits.

local function firstBut(spare, keys)
  if keys[1] ~= spare then return keys[1] end
  return keys[2]
end

local function victim(spare)
  if STRATEGY == 'NO_ADD' then return nil end
  if STRATEGY == 'NEWEST_FIRST' then return firstBut(spare, redis.call('ZREVRANGE', WRITES, 0, 1)) end
  if STRATEGY == 'LRU' then return firstBut(spare, redis.call('ZRANGE', USES, 0, 1)) end
  return STRATEGY == 'CLOSEST_TTL' and firstBut(spare, redis.call('ZRANGE', DEADLINES, 0, 1))
    or firstBut(spare, redis.call('ZRANGE', WRITES, 0, 1))
end

-- fits says whether there is room for the item to grow by more bytes, and take a slot if it
-- is new. What is reserved for its own key is the item's.
local function fits(item, new, more)
  if not new and more <= 0 then return true end
  local reserved, slots = counter('reservedBytes'), 0
  if reserved > 0 then
    local own = tonumber(redis.call('HGET', RESERVED, item.key))
    if own and more <= own then return true end
    reserved, slots = reserved - (own or 0), redis.call('HLEN', RESERVED) - (own and 1 or 0)
  end
  return (not new or SLOTS == 0 or slots + redis.call('HLEN', ITEMS) < SLOTS) and (more <= 0 or counter('bytes') + reserved + more <= MAX_BYTES)
end

-- makeRoom returns why not, if it cannot. Each item that gives up its room frees a slot and
-- ITEM_OVERHEAD bytes at least, so the item's own size bounds the loop. Of the overdue
-- ones that keep theirs for a verdict, only STEP are tried.
local function makeRoom(item, new, more, admitted)
  local last
  while not fits(item, new, more) do
    local late = overdue(1)[1]
    local key = late or victim(item.key)
    local reserved = redis.call('HLEN', RESERVED)
    last = last or reserved + STEP
    if not key or reserved >= last then return 'full' end
    if not late and not admitted and backlogged(ON_KICKOUT) then return 'backlog' end
    admitted = admitted or not late
    expel(late and 'timeout' or 'kickout', {load(key)})
  end
end

-- store puts item in the place of old, which is live or nil. It returns why not, if it
-- cannot. An item that has a version is being renewed; any other is given one.
local function store(item, data, old, admitted)
  local more = cost(item) - (old and cost(old) or 0)
  if not (PROGRAM and admitted) then -- a program's verdict is never refused
    local failure = cost(item) > MAX_BYTES and 'tooLarge' or makeRoom(item, not old, more, admitted)
    if failure then return failure end
  end
  local place = nextSeq(now)
  redis.call('ZADD', WRITES, item.version and place .. '.5' or place, item.key)
  if item.version then redis.call('HSET', RENEWED, item.key, item.version) else item.version = place end
  if more ~= 0 then add('bytes', more) end
  save(item, data)
  use(item.key)
  if not old then endHold(item.key) end -- a write beats a verdict
end
