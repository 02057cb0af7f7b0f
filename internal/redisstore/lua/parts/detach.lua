-- The step detach, and the room that a held item keeps under NO_ADD.

-- reserve keeps an item's room. Any other strategy makes room for a renewal.
local function reserve(item)
  if STRATEGY ~= 'NO_ADD' then return end
  set(RESERVED, item.key, digits(item.cost))
  add('reservedBytes', item.cost)
end

-- release gives up the room that is reserved for these keys, of which none comes twice.
local function release(keys)
  if STRATEGY ~= 'NO_ADD' or counter('reservedBytes') == 0 then return end
  local freed = 0
  for _, bytes in ipairs(call('HMGET', RESERVED, unpack(keys))) do freed = freed + (bytes or 0) end
  if freed > 0 then call('HDEL', RESERVED, unpack(keys)) end
  add('reservedBytes', -freed)
end

-- detach ends the keys' holds, if they have any. The deliveries that are left are final: their verdicts are ignored.
local function detach(keys)
  if call('HDEL', HOLDS, unpack(keys)) == 0 then return end
  release(keys)
  for _, key in ipairs(ON_TIMEOUT == CALLBACK and keys or {}) do
    if read('ZSCORE', WRITES, key) == '-1' then setScore(WRITES, key, false) end
  end
end
