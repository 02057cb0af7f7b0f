-- One step of the eviction loop. Store.poll reads the reply. It ends with reads of the keys
-- whose change must prompt another poll, since a write ends Redis's tracking of a key.

local full, failure = probe()
if failure then return failure end

local more = not PROGRAM and reap(DELIVERY_STEP) -- a program times items out as it claims them
trimPublished()
more = ((full or not watched()) and shed() or trim(EVENT_COUNT, EVENT_BYTES)) > 0 or more -- the limits may have been lowered

local MINUTE = 60e6
if ON_TIMEOUT == CALLBACK and not PROGRAM and not full and counter('watchedUntil') < now + 4 * MINUTE then
  add('watchedUntil', now + 5 * MINUTE - counter('watchedUntil')) -- which outlasts a restart of cacherd
end

if not more and counter('reservedBytes') ~= 0 then -- a process of layout 1 ends holds and leaves their room reserved
  for _, key in ipairs(redis.call('HRANDFIELD', RESERVED, 8)) do
    if redis.call('HEXISTS', HOLDS, key) == 0 then release({key}) end
  end
end
saveCounters()

local wake, hooksDue = now + ARGV[2], ''
for hook, due in queues() do
  if due <= now then hooksDue = hooksDue .. ' ' .. hook else wake = math.min(wake, due) end -- a claim prompts the next poll
end
local first = tonumber(redis.call('ZRANGEBYSCORE', DEADLINES, digits(-now), '+inf', 'WITHSCORES', 'LIMIT', 0, 1)[2]) or wake
if PROGRAM and first <= now then hooksDue = CALLBACK else wake = math.min(wake, first) end

local meta, sizes = {}, {pending = 0, failed = 0}
local fields = redis.call('HGETALL', META)
for i = 1, #fields, 2 do
  meta[fields[i]] = fields[i + 1]
  local state = string.match(fields[i], '^(%a+)Bytes:')
  if state then sizes[state] = sizes[state] + fields[i + 1] end
end
local largest = math.max(meta.bytes or 0, meta.eventBytes or 0, sizes.pending, sizes.failed)

return {more and '1' or '', (meta.eventTime or '0') .. '-' .. (meta.events or '0'), hooksDue, meta.layout or '', digits(wake - now), digits(largest)}
