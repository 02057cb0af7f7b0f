-- Runs a batch. ARGV has twelve entries per operation, and the reply has the
-- time and then one entry per operation, which resultOf in ops.go reads.

local function listed(list, etag)
  list = '\n' .. list .. '\n'
  return etag and (string.find(list, '\n*\n', 1, true) or string.find(list, '\n' .. etag .. '\n', 1, true))
end

local function inherit(item, old)
  if item.onTimeout == '' then item.onTimeout = old.onTimeout end
  if item.onKickout == '' then item.onKickout = old.onKickout end
end

-- Lua's numbers are doubles, so Redis does the 64-bit arithmetic, on text.
local function sum(text, delta)
  text = #text <= 64 and string.match(text, '^[ \t\r\n]*(.-)[ \t\r\n]*$') or ''
  local sign, n = string.match(string.match(text, '^"(.+)"$') or text, '^([+-]?)0*(%d+)$')
  if not n then return nil, 'notInteger' end
  redis.call('HSET', META, 'scratch', (sign == '-' and n ~= '0' and '-' or '') .. n)
  local failure
  if type(redis.pcall('HINCRBY', META, 'scratch', 0)) == 'table' then
    failure = 'notInteger'
  elseif type(redis.pcall('HINCRBY', META, 'scratch', delta)) == 'table' then
    failure = 'overflow'
  end
  local total = redis.call('HGET', META, 'scratch')
  redis.call('HDEL', META, 'scratch')
  return total, failure
end

local function cancelUnreadable(key)
  local from = unreadableOf(key)
  for _, member in ipairs(redis.call('ZRANGEBYLEX', LISTING, '[' .. from, '(' .. from .. '!')) do
    local id = string.sub(member, #from + 2)
    local d = loadFrom(DELIVERIES, id)
    if not d.leased then unfile(id, d) end
  end
end

local read = 0

local function run(kind, key, ttl, keep, match, noneMatch, ifVersion, etag, contentType, onTimeout, onKickout, data)
  local removes = kind == 'delete' or kind == 'cancel' -- then keep asks for the data
  if (kind == 'get' or removes and keep == '1') and read > BATCH_BYTES then return 'batchSize' end
  local held = load(key)
  local old = live(held) and held or nil
  if kind == 'get' then
    if not old then return end
    use(key)
    read = read + old.size
    return nil, old, version(key), old.record
  end
  if removes and held and not old then expel('timeout', {held}) end
  local hold = removes and not old and loadFrom(HOLDS, key)
  local current = hold and hold.version or old and (ifVersion ~= '' or kind == 'touch' or removes) and version(key)
  if match ~= '' and not listed(match, old and old.etag) or noneMatch ~= '' and listed(noneMatch, old and old.etag)
    or ifVersion ~= '' and ifVersion ~= current then
    return 'condition', old
  end

  if removes then
    local waiting = kind == 'cancel' and hold and hold.callback and loadFrom(DELIVERIES, hold.callback)
    if old then forget({key}, cost(old)) else endHold(key) end
    if waiting and not waiting.leased then
      unfile(hold.callback, waiting)
      old = parse(key, waiting.record)
    end
    if kind == 'cancel' and counter('failing') > 0 then cancelUnreadable(key) end
    if not old then return end
    read = read + (keep == '1' and old.size or 0)
    return nil, old, current, keep == '1' and old.record or header(old)
  end

  local item = {key = key, deadline = '', ttl = ttl, etag = etag, type = contentType, onTimeout = onTimeout, onKickout = onKickout, size = #data, header = ''}
  if kind == 'touch' then
    if not old then return end
    inherit(item, old)
    item.ttl, item.etag, item.type = ttl == 'own' and old.ttl or ttl, old.etag, old.type
    item.deadline = after(item.ttl)
    if refused(item, old) then return 'backlog', old end
    redis.call('ZREM', DEADLINES, key) -- as in forget
    save(item, dataOf(old))
    use(key)
    return nil, old, current, item.header
  end

  local failure
  if kind == 'incr' then
    data, failure = sum(old and dataOf(old) or '0', data)
    if failure then return failure, old end
    item.size, item.etag = #data, '"' .. string.sub(redis.sha1hex(item.type .. '\n' .. data), 1, 20) .. '"'
  end
  if old and keep == '1' then
    inherit(item, old)
    item.ttl, item.deadline = old.ttl, old.deadline
  else
    item.deadline, item.ttl = termsOf(ttl)
  end
  if cost(item) > MAX_BYTES then return 'tooLarge', old end
  if refused(item, old) then return 'backlog', old end
  if held and not old then expel('timeout', {held}) end
  failure = store(item, data, old, false)
  return failure, old, item.version, kind == 'incr' and item.header .. data or item.header
end

local reply = {digits(now)}
for i = 2, #ARGV, 12 do
  local failure, old, itemVersion, record = run(unpack(ARGV, i, i + 11))
  reply[#reply + 1] = (old and '1' or '0') .. (failure or record and '\n' .. itemVersion .. '\n' .. record or '')
end
return reply
