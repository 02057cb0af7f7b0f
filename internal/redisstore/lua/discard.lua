-- Forgets a delivery. The reply is empty if there is none.

local id = ARGV[2]
local failed, pending = loadFrom(FAILED, id), loadFrom(DELIVERIES, id)
if failed then
  forgetFailed(id, failed)
  adjustHold(failed, 0, -1)
elseif pending then
  unfile(id, pending)
  answered(id, pending, '0', '')
else
  return {}
end
return {reports}
