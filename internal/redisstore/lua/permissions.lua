-- Keys: all. Each is repeated, so that every command has enough arguments.
-- Arguments: commands.
-- Result: those that the user may not run on the shard.

local denied = {}
for _, command in ipairs({unpack(ARGV, 2)}) do
  for _, key in ipairs(KEYS) do
    local known, allowed = pcall(redis.acl_check_cmd, command, key, key, key, key, key)
    if known and not allowed then
      denied[#denied + 1] = command
      break
    end
  end
end
return denied
