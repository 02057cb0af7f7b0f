-- Times are microseconds since 1970, which a double holds exactly until 2255. Text for Redis is made by digits.
local now, nowText, digits, after
do
  -- Concatenation would round a number to 14 digits. %d is several times quicker than %.0f, but has
  -- only 32 bits on some machines.
  function digits(n)
    local text = string.format('%d', n)
    return (#text > 11 or n < 2 ^ 31 and n > -2 ^ 31) and text or string.format('%.0f', n)
  end

  -- Every script's first argument is its last moment, or '' for none. In tests it is the time instead.
  local time = not TEST_CLOCK and redis.call('TIME')
  nowText = time and time[1] .. string.sub('00000', #time[2]) .. time[2] or ARGV[1]
  now = tonumber(nowText)
  if ARGV[1] ~= '' and now > tonumber(ARGV[1]) then error(redis.error_reply('LATE ' .. nowText)) end

  local lastTTL, lastDeadline = '', ''

  -- after returns the deadline of a TTL that starts now. A batch mostly has only one.
  function after(ttl)
    if ttl ~= lastTTL then lastTTL, lastDeadline = ttl, (ttl == '' or ttl == NO_TTL) and '' or digits(now + ttl) end
    return lastDeadline
  end
end
