-- Lists up to a limit of the deliveries in one state, from a place in the listing on. ARGV[6], if set,
-- is the only webhook. The reply starts with where to go on, or '' at the end.

local state, from, limit, values = ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5] == '1'
local hook, within = ARGV[6], state
if hook ~= '' then
  within = state .. ' ' .. hook
  if string.sub(from, 1, #hook + 1) ~= hook .. ' ' then from = hook .. ' ' end
end
local members = redis.call('ZRANGEBYLEX', LISTING, '[' .. state .. ' ' .. from, '(' .. within .. '!', 'LIMIT', 0, limit + 1)
local reply, bytes = {''}, 0
for i, member in ipairs(members) do
  if i > limit or bytes > STEP_BYTES then
    reply[1] = string.sub(member, #state + 2)
    break
  end
  local id = string.match(member, '[^ ]*$')
  local packed = redis.call('HGET', state == 'failed' and FAILED or DELIVERIES, id)
  if packed then
    local d = cmsgpack.unpack(packed)
    describe(reply, id, d.hook, d.type, d.key, values and d.record or header(parse(d.key, d.record)), pastOf(d))
    if not holdOf(d) then markFinal(reply, #reply) end
    bytes = bytes + #packed
  else -- a process of layout 1 has settled it
    redis.call('ZREM', LISTING, member)
  end
end
return reply
