-- Items that are out of sight until their webhooks have answered.

-- holdOf returns nil if the delivery's verdict would be ignored.
local function holdOf(delivery)
  local hold = loadFrom(HOLDS, delivery.key)
  return hold and hold.event == delivery.event and hold or nil
end

-- release gives up the room that is reserved for a held item.
local function release(key)
  local bytes = redis.call('HGET', RESERVED, key)
  if bytes then
    redis.call('HDEL', RESERVED, key)
    add('reservedBytes', -bytes)
  end
end

local function endHold(key)
  if redis.call('HDEL', HOLDS, key) == 1 then release(key) end
end

-- saveHold ends the hold if no delivery is left that could bring the item back.
local function saveHold(key, hold)
  if hold.waiting == 0 and (hold.failed or 0) == 0 then
    endHold(key)
  else
    redis.call('HSET', HOLDS, key, cmsgpack.pack(hold))
  end
end

-- Only NO_ADD reserves room. Any other strategy makes it for a renewal.
local function beginHold(item, hold)
  saveHold(item.key, hold)
  if STRATEGY == 'NO_ADD' and redis.call('HSETNX', RESERVED, item.key, cost(item)) == 1 then add('reservedBytes', cost(item)) end
end

