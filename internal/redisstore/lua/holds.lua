-- Items that are out of sight until their webhooks have answered.

-- holdOf returns nil if the delivery's verdict would be ignored.
local function holdOf(delivery)
  local hold = loadFrom(HOLDS, delivery.key)
  return hold and hold.event == delivery.event and hold or nil
end

-- release gives up the room that is reserved for the held items with these keys.
local function release(keys)
  if STRATEGY ~= 'NO_ADD' then return end
  local freed = 0
  for _, bytes in ipairs(callWith('HMGET', RESERVED, keys)) do freed = freed + (bytes or 0) end
  if freed > 0 then
    callWith('HDEL', RESERVED, keys)
    add('reservedBytes', -freed)
  end
end

local function endHold(key)
  if redis.call('HDEL', HOLDS, key) == 1 then release({key}) end
end

-- saveHold ends the hold if no delivery is left that could bring the item back.
local function saveHold(key, hold)
  if hold.waiting == 0 and (hold.failed or 0) == 0 then
    endHold(key)
  else
    redis.call('HSET', HOLDS, key, cmsgpack.pack(hold))
  end
end

