-- The shard's keys, and the counters in its meta hash. A call to Redis costs a script more than anything
-- else, so changes are collected, and each key gets them in one command. Reads see them all the same.
-- A script that changes anything must end with commit.
local read, set, setScore, call, counter, add, setCounter, goOn, commit, beforeCommit
do
  local seq, bytes = metaFields('seq', 'bytes')
  local counters, changedCounters = {seq = tonumber(seq) or 0, bytes = tonumber(bytes) or 0}, {}
  local unsent, sorted, writing = {}, {}, false -- by key: the changes by field, or false once there has been one

  local function callWith(command, key, list)
    for i = 1, #list, 2000 do redis.call(command, key, unpack(list, i, math.min(i + 1999, #list))) end -- Lua's stack is small
  end

  local function send(key)
    local added, removed, a, r = {}, {}, 0, 0
    local first, second = sorted[key] and 2 or 1, sorted[key] and 1 or 2 -- a score goes before its member
    for field, value in pairs(unsent[key]) do
      if value then added[a + first], added[a + second], a = field, value, a + 2 else removed[r + 1], r = field, r + 1 end
    end
    unsent[key] = false
    callWith(sorted[key] and 'ZADD' or 'HSET', key, added)
    callWith(sorted[key] and 'ZREM' or 'HDEL', key, removed)
  end

  -- read is for HGET and ZSCORE.
  function read(command, key, field)
    local changes = unsent[key]
    if changes and changes[field] ~= nil then return changes[field] end
    return redis.call(command, key, field)
  end

  -- set changes a hash's field, which false removes. A key's first change is sent at once, as most scripts make no other.
  function set(key, field, value)
    local changes = unsent[key]
    if changes then
      changes[field] = value
    elseif changes == false then
      unsent[key] = {[field] = value}
    else
      unsent[key] = false
      return value and redis.call('HSET', key, field, value) or redis.call('HDEL', key, field)
    end
  end

  -- setScore is set for a sorted set.
  function setScore(key, member, score)
    local changes = unsent[key]
    if changes then
      changes[member] = score
    elseif changes == false then
      unsent[key], sorted[key] = {[member] = score}, true
    else
      unsent[key] = false
      return score and redis.call('ZADD', key, score, member) or redis.call('ZREM', key, member)
    end
  end

  -- call runs any other command on a key.
  function call(command, key, ...)
    if unsent[key] then send(key) end
    return redis.call(command, key, ...)
  end

  function counter(name)
    counters[name] = counters[name] or tonumber(redis.call('HGET', META, name)) or 0
    return counters[name]
  end

  -- add returns the counter's new value.
  function add(name, n)
    local sum = (counters[name] or counter(name)) + n
    if n ~= 0 then counters[name], changedCounters[name] = sum, true end
    return sum
  end

  function setCounter(name, value) add(name, value - counter(name)) end

  -- goOn lets the script write although Redis is at its maxmemory. Redis refuses only a script's
  -- first write, and never a removal.
  function goOn() writing = writing or redis.call('ZREM', QUEUE, '') end

  -- commit sends what is left, and returns the reply.
  function commit(reply)
    if beforeCommit then beforeCommit() end
    for key, changes in pairs(unsent) do
      if changes then send(key) end
    end
    for name in pairs(changedCounters) do redis.call('HSET', META, name, digits(counters[name])) end
    return reply
  end
end
