-- The stream of events.

local function eventSize(key, record) return #key + #record + EVENT_OVERHEAD end

-- trim drops a bounded number of the oldest events, but never the newest, nor one from after that
-- many milliseconds if given. It stops once count and bytes are within those given. It returns
-- the bytes that it has freed.
local function trim(maxCount, maxBytes, latest)
  local count, bytes, freed = redis.call('XLEN', EVENTS), counter('eventBytes'), 0
  for _ = 1, STEP do
    if count <= 1 or count <= maxCount and bytes - freed <= maxBytes or freed > STEP_BYTES and latest then break end
    local oldest = redis.call('XRANGE', EVENTS, '-', '+', 'COUNT', 1)[1]
    if latest and tonumber(string.match(oldest[1], '^%d+')) > latest then break end
    count = count - redis.call('XTRIM', EVENTS, 'MAXLEN', count - 1) -- exact: no "~"
    freed = freed + eventSize(oldest[2][4], oldest[2][6])
  end
  if freed > 0 then add('eventBytes', -freed) end
  return freed
end

-- shed is for a Redis that is out of memory. It spares the last quarter second, so that
-- subscribers who keep up miss nothing.
local function shed() return trim(0, 0, now / 1000 - 250) end

-- The ID's second part counts without gaps, so that readers can tell a loss.
local function publish(kind, key, record, hook, cause)
  local ms = digits(math.max(math.floor(now / 1000), counter('eventTime')))
  local id = ms .. '-' .. digits(add('events', 1))
  redis.call('HSET', META, 'eventTime', ms)
  redis.call('XADD', EVENTS, id, 'type', kind, 'key', key, 'record', record, 'hook', hook, 'error', cause)
  if add('eventBytes', eventSize(key, record)) > EVENT_BYTES or redis.call('XLEN', EVENTS) > EVENT_COUNT then
    trim(EVENT_COUNT, EVENT_BYTES)
  end
  return id
end

