-- Runs a batch of operations.
--
-- Keys: all.
-- Arguments: for each operation its kind and its key. Before a write may stand 'if' and a condition: the version, the ETags
--   to match, and those not to. Or 'unchanged' and a sighting: the version, the deadline and a flag for overdue. After the key come:
--     get, look            nothing
--     delete, cancel       nothing; nor after 'drop', which is a delete that returns no data
--     touch                a TTL, or 'own'
--     put                  a TTL as termsOf takes it, the item's cost, and its body
--     set                  the same, for a put that may be plain
--     update, incr         the same, but a live item keeps its terms. The data of an incr is what to add
--     retouch              the same, for a touch that is not plain. The body has only the hooks
-- Result: the time, and then an entry for each operation, as resultOf in ops.go reads it. Unless they are one
--   caller's, and so ATOMIC, those after a step's bytes are left undone.

--include clock arguments meta record version plain

local reply = {nowText}
local first, handled = plain(reply) -- handled counts the bytes of values
if not ARGV[first] then return reply end

--include data item items detach

-- Most batches time nothing out, and defining these parts would take longer than their work.
local parts
local function timeouts()
  if not parts then
    --include events queue deliveries holds fire
    parts = {fire = fire, loadHold = loadHold, loadDelivery = loadDelivery, unfile = unfile, listed = listed, look = look}
  end
  return parts
end
local function fire(items, kind) timeouts().fire(items, kind) end

--include limits

local shown = 0 -- those of them that are in the reply

-- met says whether a condition holds for a key's live item, or for the version of its held one.
local function met(condition, item, version)
  local function has(list)
    list = '\n' .. list .. '\n'
    return item and (string.find(list, '\n*\n', 1, true) or string.find(list, '\n' .. valueIn(bodyOf(item)) .. '\n', 1, true))
  end
  return (condition.match == '' or has(condition.match)) and (condition.noneMatch == '' or not has(condition.noneMatch))
    and (condition.version == '' or condition.version == (item and versionOf(item.key) or version))
end

local function unchanged(key, version, deadline, overdue)
  local item, current = timeouts().look(key)
  if not item then return version == '' end
  return current == version and item.deadline == deadline and (item.state ~= 'live') == (overdue == '1')
end

-- Each operation returns a failure, or else nil and any item to show. stored is the key's item, and old that if it is live.

local function touch(old, ttl, hooks)
  if ttl == 'own' then ttl = old.ttl end
  local item
  if hooks then
    local _, onTimeout, onKickout = bodyIn('', inherit(hooks, old), 1)
    item = compose(old.key, after(ttl), ttl, bodyWith(onTimeout, onKickout, valueIn(bodyOf(old))))
  else
    item = retimed(old, after(ttl), ttl)
  end
  if addsToBacklog(item, old) then return 'backlog' end
  goOn()
  save(item)
  return nil, item
end

local function put(key, stored, old, keepsTerms, terms, body)
  local deadline, ttl = termsOf(terms)
  if old and keepsTerms then deadline, ttl, body = old.deadline, old.ttl, inherit(body, old) end
  local item = compose(key, deadline, ttl, body)
  if item.cost > MAX_BYTES then return 'tooLarge' end
  if addsToBacklog(item, old) then return 'backlog' end
  if stored and not old then fire({stored}, 'timeout') end
  return store(item, old), item
end

-- Lua's numbers are doubles, so Redis does the 64-bit arithmetic, on text.
local function incr(key, stored, old, terms, body)
  local _, contentType, delta = valueIn(body)
  local text = old and select(3, valueIn(bodyOf(old))) or '0'
  text = #text <= 64 and string.match(text, '^[ \t\r\n]*(.-)[ \t\r\n]*$') or ''
  local sign, n = string.match(string.match(text, '^"(.+)"$') or text, '^([+-]?)0*(%d+)$')
  if not n then return 'notInteger' end
  redis.call('HSET', META, 'scratch', (sign == '-' and n ~= '0' and '-' or '') .. n)
  local failure = type(redis.pcall('HINCRBY', META, 'scratch', 0)) == 'table' and 'notInteger'
    or type(redis.pcall('HINCRBY', META, 'scratch', delta)) == 'table' and 'overflow'
  local sum = redis.call('HGET', META, 'scratch')
  redis.call('HDEL', META, 'scratch')
  if failure then return failure end
  local etag, _, onTimeout, onKickout = '"' .. string.sub(redis.sha1hex(contentType .. '\n' .. sum), 1, 20) .. '"', bodyIn('', body, 1)
  return put(key, stored, old, true, terms, bodyWith(onTimeout, onKickout, etag, contentType, sum))
end

-- remove takes out a live item, or else detaches the key. A cancel also withdraws a held item's delivery
-- to the callback unless that is running, and then shows the item. It returns that item's version too.
local function remove(kind, key, stored, old, condition)
  if stored and not old then fire({stored}, 'timeout') end
  local hold = not old and read('HGET', HOLDS, key) and timeouts().loadHold(key)
  if condition and not met(condition, old, hold and hold.version) then return 'condition' end
  if old then
    local version = versionOf(key)
    forget({key}, old.cost)
    return nil, old, version
  elseif hold then
    detach({key})
    local d = kind == 'cancel' and hold.callback and timeouts().loadDelivery(hold.callback)
    if not d or d.state ~= 'waiting' then return nil end
    timeouts().unfile(d)
    return nil, parse(key, d.record), hold.version
  end
end

-- run does the operation whose arguments start at i. It returns where the next one starts, and its entry of the result.
local function run(i)
  local condition, changed
  if ARGV[i] == 'unchanged' then i, changed = i + 4, not unchanged(ARGV[i + 5], unpack(ARGV, i + 1, i + 3)) end
  if ARGV[i] == 'if' then i, condition = i + 4, {version = ARGV[i + 1], match = ARGV[i + 2], noneMatch = ARGV[i + 3]} end
  local kind, key, terms, body = ARGV[i], ARGV[i + 1], ARGV[i + 2], ARGV[i + 4]
  local removes = kind == 'delete' or kind == 'drop' or kind == 'cancel'
  local next = i + ((removes or kind == 'get' or kind == 'look') and 2 or kind == 'touch' and 3 or 5)
  local withData = kind == 'get' or kind == 'look' or kind == 'delete' or kind == 'cancel' or kind == 'incr'
  if withData and shown > BATCH_BYTES or not ATOMIC and handled > STEP_BYTES then return next, '0batchSize' end

  local stored = kind ~= 'look' and load(key)
  local old = stored and stored.state == 'live' and stored
  local failure, item, version
  if changed then
    failure = 'condition'
  elseif kind == 'look' then
    item, version = timeouts().look(key)
  elseif removes then
    failure, item, version = remove(kind, key, stored, old, condition)
  elseif condition and not met(condition, old) then
    failure = 'condition'
  elseif kind == 'incr' then
    failure, item = incr(key, stored, old, terms, body)
  elseif kind == 'set' or kind == 'put' or kind == 'update' then
    failure, item = put(key, stored, old, kind == 'update', terms, body)
  elseif old and kind ~= 'get' then
    failure, item = touch(old, terms, kind == 'retouch' and body)
  elseif old then
    if STRATEGY == 'LRU' then goOn() end
    use(key)
    item = old
  end

  handled = handled + (stored and stored.cost or item and item.cost or 0)
  local entry = (old or item and (removes or kind == 'look')) and '1' or '0'
  if kind == 'cancel' and counter('failing') > 0 and timeouts().listed('unreadable ' .. redis.sha1hex(key), 1)[1] then entry = entry .. '!' end
  if failure or not item or PROGRAM and not withData then return next, entry .. (failure or '') end
  local record = withData and item.stored or headerOf(item, 0)
  shown = shown + #record
  return next, entry .. '\n' .. (version or versionOf(key)) .. '\n' .. record
end

while ARGV[first] do first, reply[#reply + 1] = run(first) end
return commit(reply)
