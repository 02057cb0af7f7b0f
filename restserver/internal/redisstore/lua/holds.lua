-- holdOf returns nil if the delivery's verdict would be ignored.
local function holdOf(delivery)
  local packed = redis.call('HGET', HOLDS, delivery.key)
  local hold = packed and cmsgpack.unpack(packed)
  return hold and hold.event == delivery.event and hold or nil
end
