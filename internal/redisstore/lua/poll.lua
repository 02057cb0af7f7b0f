-- One step of the eviction loop. It ends with reads of the keys whose change must prompt another
-- poll, since a write ends Redis's tracking of a key.
--
-- Keys: all.
-- Arguments: the longest wait, and a flag that is set if this process claims deliveries.
-- Result: a flag for more work; the last event's ID; what is due, as in exchange.lua; the stored layout; how
--   long to wait; and the bytes of the shard's largest key.

--include clock meta data detach events queue probe

local SECOND, MINUTE = 1e6, 60e6
local full = probe()
if full then goOn() end

-- announce keeps a time in the meta hash ahead of now, by at least half the span.
local function announce(name, span)
  if counter(name) < now + span / 2 then add(name, now + span - counter(name)) end
end

-- A durable cache's overdue items wait for a program's claim. cacherd fires them only if no program will come.
if ON_TIMEOUT == CALLBACK and not PROGRAM then announce('watchedUntil', 8 * MINUTE) end -- which outlasts a restart of cacherd
if PROGRAM and ARGV[3] == '1' and watched() then announce('workingUntil', 4 * SECOND) end
local more = false
if not PROGRAM and (ON_TIMEOUT ~= CALLBACK or counter('workingUntil') <= now) then
  --include record item version items deliveries holds fire
  more = fireAll(overdue(DELIVERY_STEP), DELIVERY_STEP)
end

if beforeCommit then beforeCommit() end
more = ((full or not watched()) and shed() or trim(EVENT_COUNT, EVENT_BYTES)) > 0 or more -- the limits may have been lowered

-- Earlier releases leave behind the room of holds that they end, and their places in the order of writes and in line.
if not more and counter('reservedBytes') ~= 0 then
  for _, key in ipairs(call('HRANDFIELD', RESERVED, 8)) do
    if call('HEXISTS', HOLDS, key) == 0 then release({key}) end
  end
end
if PROGRAM and counter('pending:' .. CALLBACK) == 0 then
  for _, member in ipairs(listed('line', STEP)) do setScore(LISTING, member, false) end
  for _, key in ipairs(call('ZRANGEBYSCORE', WRITES, -1, -1, 'LIMIT', 0, STEP)) do setScore(WRITES, key, false) end
end
commit()

local wake, due = now + ARGV[2], '' -- a claim of what is due prompts the next poll
for hook, time in pairs(queues()) do
  if time <= now then due = due .. hook .. (isFirstAttempt(time) and ' first\n' or ' retry\n') else wake = math.min(wake, time) end
end
local first = tonumber(call('ZRANGEBYSCORE', DEADLINES, '-' .. nowText, '+inf', 'WITHSCORES', 'LIMIT', 0, 1)[2]) or wake
if first > now then wake = math.min(wake, first) elseif PROGRAM then due = due .. CALLBACK .. ' first\n' end

local meta, sizes = {}, {pending = 0, failed = 0}
local fields = call('HGETALL', META)
for i = 1, #fields, 2 do
  meta[fields[i]] = fields[i + 1]
  local list = string.match(fields[i], '^(%a+)Bytes:')
  if list then sizes[list] = sizes[list] + fields[i + 1] end
end
local largest = math.max(meta.bytes or 0, meta.eventBytes or 0, sizes.pending, sizes.failed)

return {more and '1' or '', (meta.eventTime or '0') .. '-' .. (meta.events or '0'), due, meta.layout or '', digits(wake - now), digits(largest)}
