-- Checks that the server can run the other scripts.
--
-- Keys: all.
-- Arguments: commands.
-- Result: what the server lacks, or ''. Then the commands that the user may not run on the shard.

-- Some versions of Redis raise an error for a wrong number of arguments, so each number is tried.
local function allowed(command, key)
  local arguments = {}
  for i = 1, 6 do
    local checked, may = pcall(redis.acl_check_cmd, command, unpack(arguments))
    if checked then return may end
    arguments[i] = key
  end
  return true -- the server has no ACLs, and must know the command
end

if _VERSION ~= 'Lua 5.1' then return {'it has ' .. _VERSION .. ' and not Lua 5.1'} end
if not pcall(function() return cmsgpack.pack(redis.sha1hex('')) end) then return {'its Lua lacks cmsgpack or redis.sha1hex'} end

local reply = {''}
for _, command in ipairs({unpack(ARGV, 2)}) do
  for _, key in ipairs(KEYS) do
    if not allowed(command, key) then
      reply[#reply + 1] = command
      break
    end
  end
end
if reply[2] then return reply end

local listing = KEYS[#KEYS]
redis.call('ZREM', listing, '') -- as goOn in data.lua
redis.call('ZADD', listing, 0, '')
local score = redis.call('ZSCORE', listing, '')
redis.call('ZREM', listing, '')
return {type(score) == 'string' and '' or 'its ZSCORE gives a ' .. type(score) .. ' and not text'}
