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

local function overdueCosts(need)
  if need <= 0 then return true end
  for _, key in ipairs(overdue(math.ceil(need / ITEM_OVERHEAD))) do
    need = need - cost(load(key))
    if need <= 0 then return true end
  end
end

-- store puts item in the place of old, which is live or nil. It returns why not,
-- if it cannot. Each item that makes room frees a slot and ITEM_OVERHEAD bytes
-- at least, so the item's own size bounds the loop.
local function store(item, old, admitted)
  if cost(item) > MAX_BYTES then return 'tooLarge' end
  local more = cost(item) - (old and cost(old) or 0)
  if STRATEGY == 'NO_ADD' and more > 0 and not overdueCosts(counter('bytes') + more - MAX_BYTES) then return 'full' end
  while not old and SLOTS > 0 and redis.call('HLEN', ITEMS) >= SLOTS or more > 0 and counter('bytes') + more > MAX_BYTES do
    local late = overdue(1)[1]
    local key = late or victim(item.key)
    if not key then return 'full' end
    if not late and not admitted and backlogged(ON_KICKOUT) then return 'backlog' end
    admitted = admitted or not late
    expel(late and 'timeout' or 'kickout', load(key), false)
  end
  redis.call('ZADD', WRITES, digits(add('seq', 1)), item.key)
  if more ~= 0 then add('bytes', more) end
  save(item)
  use(item.key)
  redis.call('HDEL', HOLDS, item.key) -- a write beats a verdict
end
