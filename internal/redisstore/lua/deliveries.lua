-- Lists deliveries.
--
-- Keys: all.
-- Arguments: the members of the listing to start at, and to stop before; the limit; a flag for the values. Last, a
--   flag that is set if the range has the end of the callback's list, at which overdue items are then filed.
-- Result: the member to go on at, or '' at the end. Then the deliveries.

--include clock meta data record item version items detach events queue deliveries holds fire describe

local from, to, limit, values = ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5] == '1'
local function upTo(stop) return call('ZRANGEBYLEX', LISTING, '[' .. from, '(' .. stop, 'LIMIT', 0, limit + 1) end

local reply, bytes = {''}, 0
local endOfCallbacks = 'pending ' .. CALLBACK .. '!'
local lacking = ARGV[6] == '1' and limit + 1 - #upTo(endOfCallbacks) or 0
local more = lacking > 0 and fireAll(overdue(lacking, true), lacking)
for i, member in ipairs(upTo(more and endOfCallbacks or to)) do
  if i > limit or bytes > STEP_BYTES then
    reply[1] = member
    break
  end
  if more then reply[1] = member .. ' ' end
  local d = loadDelivery(idIn(member), true)
  if d then
    describe(reply, d, values and d.record or headerOf(parse(d.key, d.record), 0), isFinal(d))
    bytes = bytes + #d.record
  else -- a process of layout 1 has settled it
    setScore(LISTING, member, false)
  end
end
return commit(reply)
