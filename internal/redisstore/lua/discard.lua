-- Forgets a delivery. A pending one counts as answered without a verdict.
--
-- Keys: all.
-- Arguments: the ID.
-- Result: the reports of decide.lua, or nothing if there is no such delivery.

--include clock meta data record item version items detach events queue deliveries holds fire limits decide

local d = loadDelivery(ARGV[2], true)
if not d then return {} end
local hold, other = holdOf(d)
unfile(d)
if hold then decide(hold, d, other) end
return commit({table.concat(reports, '\n')})
