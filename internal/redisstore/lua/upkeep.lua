-- One step of a job during which the shard refuses all other scripts. The field upkeep of the meta hash names
-- it: 'grace', or 'mend:' and the key that was lost. upkeepState says how far it has come, so any process can go on with it.
--
-- Keys: all.
-- Arguments: the span of the process's presence, as in poll.lua, and the length of a lease.
-- Result: 'done', or 'again'.

--include clock meta data record item version items detach events queue deliveries holds presence grace mend

goOn()
local job, state = metaFields('upkeep', 'upkeepState')
if not job and (GRACE == 0 or counter('reachedUntil') == 0 or now <= counter('reachedUntil')) then return {'done'} end

local lost = job and string.match(job, '^mend:(.*)')
if lost then state = mendStep(state, lost, tonumber(ARGV[3])) else state = graceStep(state) end
if not lost and not state then notePresence(tonumber(ARGV[2])) end
set(META, 'upkeep', state and (job or 'grace') or false)
set(META, 'upkeepState', state or false)
return commit({state and 'again' or 'done'})
