-- The stored items, and their places in the orders of deadlines, writes and uses.
local load, versionOf, itemCount, use, save, nextPlace, insert, forget, overdue
do
  local count -- nil until it is needed

  function load(key)
    local stored = read('HGET', ITEMS, key)
    return stored and parse(key, stored)
  end

  function versionOf(key) return versionIn(read, key) end

  function itemCount()
    count = count or call('HLEN', ITEMS)
    return count
  end

  function use(key)
    if STRATEGY == 'LRU' then setScore(USES, key, digits(add('seq', 1))) end
  end

  function save(item)
    set(ITEMS, item.key, item.stored)
    setScore(DEADLINES, item.key, item.deadline ~= '' and item.deadline)
    use(item.key)
  end

  -- nextPlace is the end of the order of writes. It follows the clock, so that no version comes again after a loss.
  function nextPlace() return digits(add('seq', math.max(1, now - counter('seq')))) end

  -- insert saves an item as the newest, in the place of old if there is one. One that is renewed keeps its version.
  function insert(item, old, version)
    -- An audit could miss the loss of all the items once there are new ones.
    if not old and counter('bytes') > 0 and itemCount() == 0 then set(META, 'upkeep', 'mend:items') end
    local place = nextPlace()
    setScore(WRITES, item.key, version and place .. '.5' or place)
    if version then set(RENEWED, item.key, version) end
    add('bytes', item.cost - (old and old.cost or 0))
    if count and not old then count = count + 1 end
    save(item)
  end

  -- forget takes items out, given their keys and what they cost together.
  function forget(keys, cost)
    call('HDEL', ITEMS, unpack(keys))
    call('ZREM', DEADLINES, unpack(keys))
    call('ZREM', WRITES, unpack(keys))
    call('HDEL', RENEWED, unpack(keys))
    if STRATEGY == 'LRU' then call('ZREM', USES, unpack(keys)) end
    add('bytes', -cost)
    count = count and count - #keys
  end

  -- overdue returns keys, earliest first. It leaves out those whose claim has yet to end, unless it is asked for all.
  function overdue(limit, all) return call('ZRANGEBYSCORE', DEADLINES, all and '-inf' or '-' .. nowText, nowText, 'LIMIT', 0, limit) end
end
