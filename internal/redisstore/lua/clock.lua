-- Every script starts with its namespace's settings as constants, then this file.
-- Times are microseconds since 1970, which a double holds exactly until 2255.

local now = tonumber(ARGV[1]) -- only tests pass a time
if not now then
  local time = redis.call('TIME')
  now = time[1] * 1000000 + time[2]
end

-- Concatenation would round a number to 14 digits. %d is several times quicker than %.0f, but has
-- only 32 bits on some machines.
local WHOLE = string.format('%d', 2 ^ 32) == '4294967296' and 'd' or '.0f'
local DIGITS = '%' .. WHOLE
local function digits(n) return string.format(DIGITS, n) end
