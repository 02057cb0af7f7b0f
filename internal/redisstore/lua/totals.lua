-- The reply is a state, a webhook and a count for each of the counters that account keeps.

local fields, reply = redis.call('HGETALL', META), {}
for i = 1, #fields, 2 do
  local state, hook = string.match(fields[i], '^(%a+):(.+)')
  if (state == 'pending' or state == 'failed') and fields[i + 1] ~= '0' then
    reply[#reply + 1], reply[#reply + 2], reply[#reply + 3] = state, hook, fields[i + 1]
  end
end
return reply
