-- metaFields returns the stored layout and those fields of the meta hash. It ends the script if the layout is not ours.
local function metaFields(...)
  local fields = redis.call('HMGET', META, 'layout', ...)
  if fields[1] and fields[1] ~= LAYOUT then error(redis.error_reply('FOREIGNLAYOUT ' .. fields[1])) end
  return fields
end
