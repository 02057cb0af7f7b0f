-- Picks a live key, and fires the overdue items that it hits on the way.
--
-- Keys: all.
-- Result: 'done' and the key, which is '' if there is none; or 'again'.

--include clock meta data record item version items detach events queue deliveries holds fire

local bytes = 0
for _ = 1, STEP do
  local key = call('HRANDFIELD', ITEMS)
  local deadline = key and tonumber(read('ZSCORE', DEADLINES, key))
  if not deadline or now < deadline then return commit({'done', key or ''}) end
  local item = load(key)
  fire({item}, 'timeout')
  bytes = bytes + item.cost
  if bytes > STEP_BYTES then break end
end
return commit({'again'})
