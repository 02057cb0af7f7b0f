-- One step of the eviction loop. It ends with reads of the keys whose change must prompt another
-- poll, since a write ends Redis's tracking of a key.
--
-- Keys: all.
-- Arguments: the longest wait; the span within which the process will poll again; a flag that is set if it claims deliveries;
--   the shard's incarnation as it knows it; '', 'audit' or 'mend'; and the witness for an audit.
-- Result: as Store.poll reads it.

--include clock meta data detach events queue probe presence

local SECOND, MINUTE = 1e6, 60e6
local longestWait, span, claims, known, check, witness = ARGV[2], tonumber(ARGV[3]), ARGV[4] == '1', ARGV[5], ARGV[6], ARGV[7]
local full = probe()
if full then goOn() end

-- Without its incarnation, the shard has lost its meta hash or everything. Only in the second case does it get a new one.
local incarnation = read('HGET', META, 'incarnation')
if check ~= '' or not incarnation then
  --include record item version items deliveries audit
  local lost
  lost, witness = audit(witness)
  if not incarnation then set(META, 'incarnation', lost and known ~= '' and known or nowText) end
  if lost or check == 'mend' then
    set(META, 'upkeep', 'mend:' .. (lost or 'unknown'))
    commit()
    metaFields() -- which ends the script
  end
end

-- announce keeps a time in the meta hash ahead of now, by at least half the length.
local function announce(name, length)
  if counter(name) < now + length / 2 then setCounter(name, now + length) end
end

-- A cacherd that only shows a durable cache must not cost the programs their grace. So it does not count as present, and after an
-- outage it gives them time to come back before it fires anything.
if PROGRAM or ON_TIMEOUT ~= CALLBACK or GRACE > 0 then
  notePresence(span)
else
  if counter('shownUntil') > 0 and counter('shownUntil') < now then announce('workingUntil', 8 * SECOND) end
  announce('shownUntil', 2 * span)
end

-- A durable cache's overdue items wait for a program's claim. cacherd fires them only if no program will come.
if ON_TIMEOUT == CALLBACK and not PROGRAM then announce('watchedUntil', 8 * MINUTE) end -- which outlasts a restart of cacherd
if PROGRAM and claims and watched() then announce('workingUntil', math.max(4 * SECOND, 2 * span)) end
local more = false
if not PROGRAM and (ON_TIMEOUT ~= CALLBACK or counter('workingUntil') <= now) then
  --include record item version items deliveries holds fire
  more = fireAll(overdue(DELIVERY_STEP), DELIVERY_STEP)
end

if beforeCommit then beforeCommit() end
more = ((full or not watched()) and shed() or trim(EVENT_COUNT, EVENT_BYTES)) > 0 or more -- the limits may have been lowered

-- Earlier releases leave behind the room of holds that they end, and their places in the order of writes and in line.
if not more and ON_TIMEOUT ~= CALLBACK and counter('reservedBytes') ~= 0 then
  for _, key in ipairs(call('HRANDFIELD', RESERVED, 8)) do
    if call('HEXISTS', HOLDS, key) == 0 then release({key}) end
  end
end
if PROGRAM and counter('pending:' .. CALLBACK) == 0 then
  for _, member in ipairs(listed('line', STEP)) do setScore(LISTING, member, false) end
  for _, key in ipairs(call('ZRANGEBYSCORE', WRITES, -1, -1, 'LIMIT', 0, STEP)) do setScore(WRITES, key, false) end
end
commit()

local wake, times, due = now + longestWait, queues(), '' -- a claim of what is due prompts the next poll
local first = tonumber(call('ZRANGEBYSCORE', DEADLINES, '-' .. nowText, '+inf', 'WITHSCORES', 'LIMIT', 0, 1)[2])
local late = 0
if first and first > now then wake = math.min(wake, first) elseif first and PROGRAM then late = overdueCount() end
if late > 0 then due = backlogOf(CALLBACK, late) end
for hook, time in pairs(times) do
  if time > now then wake = math.min(wake, time) elseif late == 0 then due = due .. backlogOf(hook, 0) end
end

local meta, sizes, deliveries = {}, {pending = 0, failed = 0}, late
local fields = call('HGETALL', META)
for i = 1, #fields, 2 do
  meta[fields[i]] = fields[i + 1]
  local list, unit = string.match(fields[i], '^(%l+)(%a*):')
  if unit == 'Bytes' then sizes[list] = sizes[list] + fields[i + 1] elseif list then deliveries = deliveries + fields[i + 1] end
end
local largest = math.max(meta.bytes or 0, meta.eventBytes or 0, sizes.pending, sizes.failed)

return {
  nowText, more and '1' or '', digits(wake - now), due, (meta.eventTime or '0') .. '-' .. (meta.events or '0'), meta.layout or '', witness,
  meta.incarnation, meta.seq or '0', digits(first or 0), digits(call('HLEN', ITEMS)), digits(deliveries), digits(largest),
}
