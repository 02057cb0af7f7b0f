-- Returns the commands in ARGV that the user may not run on the shard. It stands alone, since the
-- other scripts begin with TIME. The key is repeated, so that every command has enough arguments.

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
