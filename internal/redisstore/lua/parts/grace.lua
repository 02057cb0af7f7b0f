-- The grace after an outage. Every deadline from the last time that a process reached Redis up to the end of the grace moves to that end.
-- graceStep does a step of that, and returns the state for the next one, or nil at the end. The state is that end.
local function graceStep(ends)
  local MICROS_PER_ITEM, ITEMS_PER_STEP = 10, 5 * STEP -- the time that all steps take is not to count against the grace
  local from = '(' .. digits(counter('reached'))
  ends = ends or digits(now + GRACE + MICROS_PER_ITEM * call('ZCOUNT', DEADLINES, from, digits(now + GRACE)))
  local keys, bytes = call('ZRANGEBYSCORE', DEADLINES, from, '(' .. ends, 'LIMIT', 0, ITEMS_PER_STEP), 0
  for _, key in ipairs(keys) do
    local stored = read('HGET', ITEMS, key)
    if stored then set(ITEMS, key, ends .. string.sub(stored, (string.find(stored, '\n', 1, true)))) end
    setScore(DEADLINES, key, ends)
    bytes = bytes + #(stored or '')
    if bytes > STEP_BYTES then break end
  end
  return keys[1] and ends
end
