-- Keys: all.
-- Result: 'pending' or 'failed', a hook and a count, for each list that has deliveries. An overdue item
--   that waits for a program's claim counts as one.

--include clock meta

metaFields()

local fields, reply = redis.call('HGETALL', META), {}
for i = 1, #fields, 2 do
  local state, hook = string.match(fields[i], '^(%a+):(.+)')
  if (state == 'pending' or state == 'failed') and fields[i + 1] ~= '0' then
    reply[#reply + 1], reply[#reply + 2], reply[#reply + 3] = state, hook, fields[i + 1]
  end
end
local late = ON_TIMEOUT == CALLBACK and redis.call('ZCOUNT', DEADLINES, '-inf', nowText) or 0
if late > 0 then reply[#reply + 1], reply[#reply + 2], reply[#reply + 3] = 'pending', CALLBACK, digits(late) end
return reply
