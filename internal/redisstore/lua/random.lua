-- Picks a live key, timing out the overdue ones that it hits on the way.

local bytes = 0
for _ = 1, STEP do
  local key = redis.call('HRANDFIELD', ITEMS)
  if not key then return {'done', ''} end
  local deadline = tonumber(redis.call('ZSCORE', DEADLINES, key))
  if not deadline or now < deadline then return {'done', key} end
  local item = load(key)
  expel('timeout', {item})
  bytes = bytes + item.size
  if bytes > STEP_BYTES then break end
end
return {'again'}
