-- The short way for the operations at the start of a batch, as long as they are all 'set' or all 'touch', and
-- plain: they leave a deadline, time nothing out, and are well within the limits. Each key gets one command for them all.
local plain
do
  local written, records, deadlines, n = {}, {'', ''}, {'', ''}, 0
  local olds, before, loaded = {}, 0, 0 -- the records that were read last, how many keys come before them, and the bytes of all so far

  -- readFrom reads the records from the kth key on, and returns that one. Nothing says how large they are, so it reads
  -- the first alone, and then many at a time for as long as they are small.
  local function readFrom(keys, k)
    local count = (k == 1 or loaded > STEP_BYTES / 16) and 1 or 32
    olds, before = redis.call('HMGET', ITEMS, unpack(keys, k, math.min(k + count - 1, #keys))), k - 1
    for i = 1, #olds do loaded = loaded + #(olds[i] or '') end
    return olds[1]
  end

  -- write returns the operation's entry of the result. A program wants no item back.
  local function write(key, found, deadline, ttl, body, version)
    local record = deadline .. '\n' .. ttl .. '\n' .. body
    written[key] = record
    records[n + 1], records[n + 2] = key, record
    deadlines[n + 1], deadlines[n + 2] = deadline, key
    n = n + 2
    if PROGRAM then return found end
    local data = select(4, bodyIn(key, record, #record - #body + 1))
    return found .. '\n' .. (version or versionIn(redis.call, key)) .. '\n' .. string.sub(record, 1, data - 1)
  end

  local function touch(keys, reply)
    metaFields()
    for k, key in ipairs(keys) do
      local stored = olds[k - before]
      if stored == nil and loaded > STEP_BYTES then break elseif stored == nil then stored = readFrom(keys, k) end
      local old, ttl = written[key] or stored, ARGV[3 * k + 1]
      local state, deadline, own, body = termsIn(old or '0\n\n')
      if ttl == 'own' then ttl = own end
      if deadline == '' or ttl == NO_TTL then break end
      reply[k + 1] = state == 'live' and write(key, '1', after(ttl), ttl, string.sub(old, body)) or '0'
    end
    if n > 0 then redis.call('ZREM', QUEUE, '') end -- as goOn in data.lua
  end

  -- freeSlots returns how many new items are sure to fit, and to meet no backlog.
  local function freeSlots(bytes, pending, pendingBytes, most)
    local items = redis.call('HLEN', ITEMS)
    if items == 0 and bytes + 0 > 0 then return 0 end -- they were lost: see insert in items.lua
    if ON_TIMEOUT == CALLBACK then pending = pending + items + most end
    if pending + 0 >= MAX_PENDING or pendingBytes + 0 >= MAX_PENDING_BYTES then return 0 end
    return SLOTS == 0 and most or SLOTS - items - redis.call('HLEN', RESERVED)
  end

  local function set(keys, reply)
    local seq, bytes, reserved, pending, pendingBytes = metaFields('seq', 'bytes', 'reservedBytes', 'pending:' .. ON_TIMEOUT, 'pendingBytes:' .. ON_TIMEOUT)
    local versions, grown, slots, holds = {'', ''}, 0, nil, nil
    seq = tonumber(seq) or 0
    for k, key in ipairs(keys) do
      local stored = olds[k - before]
      if stored == nil and loaded > STEP_BYTES then break elseif stored == nil then stored = readFrom(keys, k) end
      local old, more = written[key] or stored, tonumber(ARGV[5 * k])
      if old then
        local state, deadline, _, body = termsIn(old)
        if state ~= 'live' or deadline == '' then break end
        more = more - bodyIn(key, old, body)
      else
        holds = holds or redis.call('HMGET', HOLDS, unpack(keys))
        slots = (slots or freeSlots(bytes or 0, pending or 0, pendingBytes or 0, #keys)) - 1
        if holds[k] or slots < 0 then break end
      end
      if more > 0 and (bytes or 0) + (reserved or 0) + grown + more > MAX_BYTES then break end
      seq, grown = math.max(seq + 1, now), grown + more
      versions[n + 1], versions[n + 2] = seq == now and nowText or digits(seq), key
      local deadline, ttl = termsOf(ARGV[5 * k - 1])
      reply[k + 1] = write(key, old and '1' or '0', deadline, ttl, ARGV[5 * k + 1], versions[n + 1])
    end
    if n == 0 then return end
    redis.call('ZADD', WRITES, unpack(versions))
    redis.call('HSET', META, 'seq', versions[n - 1], 'bytes', grown == 0 and bytes or digits((bytes or 0) + grown))
  end

  -- plain adds the entries to the reply, and returns where the arguments of the operations start that it has left, and the bytes
  -- that it has read.
  function plain(reply)
    local kind, keys = ARGV[2], {ARGV[3]}
    local width = kind == 'set' and 5 or kind == 'touch' and 3
    if STRATEGY == 'LRU' or not width then return 2, 0 end
    while ARGV[2 + #keys * width] == kind and #keys < STEP do keys[#keys + 1] = ARGV[3 + #keys * width] end
    local run = kind == 'set' and set or touch
    run(keys, reply)
    if n > 0 then
      redis.call('HSET', ITEMS, unpack(records))
      redis.call('ZADD', DEADLINES, unpack(deadlines))
    end
    return 2 + (#reply - 1) * width, loaded
  end
end
