-- metaFields returns those fields of the meta hash. It ends the script if the stored layout is not ours, or the shard needs upkeep.lua first.
local function metaFields(...)
  local fields = redis.call('HMGET', META, 'layout', 'upkeep', 'reachedUntil', ...)
  local layout, job, reachedUntil = fields[1], fields[2], fields[3]
  if layout and layout ~= LAYOUT then error(redis.error_reply('FOREIGNLAYOUT ' .. layout)) end
  if not job and GRACE > 0 and reachedUntil and now > tonumber(reachedUntil) then job = 'grace' end
  if job and not IN_UPKEEP then error(redis.error_reply('UPKEEP ' .. job)) end
  return unpack(fields, 4)
end
