-- The stream of events.
local eventSize, watched, trim, shed, publish
do
  function eventSize(key, record) return #key + #record + EVENT_OVERHEAD end

  -- Only cacherd reads the events, so a program writes them only while one is there.
  function watched() return not PROGRAM or counter('watchedUntil') > now end

  -- trim drops a bounded number of the oldest events, but never the newest, nor one from after that
  -- many milliseconds if given. It stops once count and bytes are within those given. It returns
  -- the bytes that it has freed.
  function trim(maxCount, maxBytes, latest)
    local count, bytes, freed, dropped = redis.call('XLEN', EVENTS), counter('eventBytes'), 0, 0
    local function done() return count <= 1 or count <= maxCount and bytes - freed <= maxBytes or dropped >= STEP or freed > STEP_BYTES and latest end
    while not done() do
      local each, before = math.max(bytes - freed, 1) / count, count
      local likely = math.min(math.max(count - maxCount, (bytes - freed - maxBytes) / each), STEP - dropped, STEP_BYTES / each)
      for _, oldest in ipairs(redis.call('XRANGE', EVENTS, '-', latest and digits(math.floor(latest)) or '+', 'COUNT', math.ceil(likely))) do
        if done() then break end
        count, dropped, freed = count - 1, dropped + 1, freed + eventSize(oldest[2][4], oldest[2][6])
      end
      if count == before then break end
      redis.call('XTRIM', EVENTS, 'MAXLEN', count) -- exact: no "~"
    end
    add('eventBytes', -freed)
    return freed
  end

  -- shed is for a Redis that is out of memory. It spares the last quarter second, so that
  -- subscribers who keep up miss nothing.
  function shed() return trim(0, 0, now / 1000 - 250) end

  local untrimmed, eventTime = 0, nil

  local function trimPublished()
    untrimmed, beforeCommit = 0, nil
    trim(EVENT_COUNT, EVENT_BYTES)
  end

  -- publish returns the event's ID, if it is watched. The ID's second part counts without gaps, so that readers can tell a loss.
  function publish(kind, key, record, hook, cause)
    local number = add('events', 1)
    if not watched() then return nil end
    eventTime = eventTime or digits(add('eventTime', math.max(math.floor(now / 1000) - counter('eventTime'), 0))) .. '-'
    local id = eventTime .. digits(number)
    if untrimmed == 0 and counter('eventBytes') > 0 and redis.call('XLEN', EVENTS) == 0 then set(META, 'upkeep', 'mend:events') end -- see audit.lua
    redis.call('XADD', EVENTS, id, 'type', kind, 'key', key, 'record', record, 'hook', hook or '', 'error', cause or '')
    add('eventBytes', eventSize(key, record))
    untrimmed, beforeCommit = untrimmed + 1, trimPublished
    if untrimmed >= STEP / 2 then trimPublished() end
    return id
  end
end
