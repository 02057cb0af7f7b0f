-- probe tries a write that changes nothing, and must be a script's first. It returns whether Redis
-- is at its maxmemory. It fails on a server that takes no writes, such as a replica.
local function probe()
  local reply = redis.pcall('ZADD', QUEUE, 'XX', 0, '')
  if type(reply) == 'table' and not string.find(reply.err, 'OOM', 1, true) then error(reply) end
  return type(reply) == 'table'
end
