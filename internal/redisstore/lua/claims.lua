-- A program's claims on overdue items. Most callbacks are quick and let their item go, so an item is claimed
-- where it is, which takes half the time of filing a delivery. Whatever else happens to it files one first: see expel.

-- claim describes in the reply up to that many overdue items, and returns whether there may be more.
local function claim(reply, most, leaseEnd)
  local items, more = loadOverdue(most)
  local score, scores, records, n, toFile = digits(-leaseEnd), {}, {}, 0, {}
  for _, item in ipairs(items) do
    local key = item.key
    describe(reply, idOf('timeout', item, CALLBACK, version(key)), CALLBACK, 'timeout', key, item.record, '')
    if watched() or item.onTimeout ~= CALLBACK and item.onTimeout ~= '' then -- cacherd is to show it, or to call a webhook
      item.leaseEnd, toFile[#toFile + 1] = leaseEnd, item
    else
      n = n + 2
      scores[n - 1], scores[n], records[n - 1], records[n] = score, key, key, '-' .. item.record
    end
  end
  if n > 0 then redis.call('ZREM', DEADLINES, records[1]) end -- as in forget
  callWith('ZADD', DEADLINES, scores)
  callWith('HSET', ITEMS, records)
  if toFile[1] then expel('timeout', toFile) end
  return more
end

-- endClaims takes finish's list, and the keys of those attempts and then of all others. It lets go of the items
-- whose claim has succeeded, files the deliveries of the rest, and returns what is left for finish.
local function endClaims(list, keys)
  local claimed, gone, bytes, left, i = {}, {}, 0, {}, 0
  for id, lease, size in string.gmatch(list, '(%S+) (%S+) (%S+)') do
    if not claimed[lease] then
      claimed[lease] = {}
      for _, key in ipairs(redis.call('ZRANGEBYSCORE', DEADLINES, '-' .. lease, '-' .. lease)) do claimed[lease][key] = true end
    end
    i = i + 1
    if claimed[lease][keys[i]] and redis.call('HEXISTS', DELIVERIES, id) == 0 then -- or else the claim is on a later item
      gone[#gone + 1], bytes, claimed[lease][keys[i]], keys[i] = keys[i], bytes + size, nil, false
    else
      left[#left + 1] = id .. ' ' .. lease .. ' ' .. size
    end
  end
  forget(gone, bytes)
  add('timeouts', #gone)

  local toFile, seen = {}, {}
  for n = 1, #keys do
    local key = keys[n]
    if key and not seen[key] and string.byte(redis.call('ZSCORE', DEADLINES, key) or '') == MINUS then toFile[#toFile + 1], seen[key] = load(key), true end
  end
  if toFile[1] then expel('timeout', toFile) end
  return table.concat(left, ' ')
end

