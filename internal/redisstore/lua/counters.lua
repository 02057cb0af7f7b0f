-- A call to Redis costs a script more than anything else. So a counter is read once, and written at the
-- script's end, and work on many items gives each key one command for them all.

local META, ITEMS, DEADLINES, WRITES, USES, EVENTS, DELIVERIES, QUEUE, HOLDS, RENEWED, RESERVED, FAILED, LISTING = unpack(KEYS)

-- callWith sends a list of arguments, unless it is empty.
local function callWith(command, key, list) return list[1] and redis.call(command, key, unpack(list)) or list end

local counters, stored = {}, {} -- by their field in META

local function counter(field)
  if not counters[field] then
    counters[field] = tonumber(redis.call('HGET', META, field)) or 0
    stored[field] = counters[field]
  end
  return counters[field]
end

local function add(field, n)
  local sum = (counters[field] or counter(field)) + n
  counters[field] = sum
  return sum
end

local function saveCounters()
  local changed = {}
  for field, n in pairs(counters) do
    if n ~= stored[field] then changed[#changed + 1], changed[#changed + 2], stored[field] = field, digits(n), n end
  end
  callWith('HSET', META, changed)
end

