-- One sorted set holds every hook's queue, in the order of its members' text. A member is a place, which
-- is a hook and a time, and then a delivery's ID. The listing's members end in the same way.
local padded, placeOf, timeIn, idIn, firstAttemptAt, queued, queues, overdueCount, backlogOf, listed
do
  -- First attempts are queued 31 years early. So they sort before all retries, and any release takes them as due.
  local HEAD_START = 1e15

  function padded(n)
    local text = digits(n)
    return string.sub(' 00000000000000000', 1, 18 - #text) .. text .. ' '
  end

  local lastTime, lastText -- a batch mostly has only one

  function placeOf(hook, time)
    if time ~= lastTime then lastTime, lastText = time, padded(time) end
    return hook .. lastText
  end

  function timeIn(member) return tonumber(string.match(member, ' (%d+) ')) end
  function idIn(member) return string.sub(member, string.find(member, ' msg_', -30, true) + 1) end
  function firstAttemptAt(deadline) return math.max(deadline - HEAD_START, 0) end

  -- rangeOf is that of a hook's first attempts, or else of its other deliveries that are due.
  local function rangeOf(hook, firstAttempts)
    local between = placeOf(hook, firstAttemptAt(now) + 1)
    return '[' .. (firstAttempts and hook .. ' ' or between), '(' .. (firstAttempts and between or placeOf(hook, now + 1))
  end

  function queued(hook, firstAttempts, limit)
    local from, to = rangeOf(hook, firstAttempts)
    return call('ZRANGEBYLEX', QUEUE, from, to, 'LIMIT', 0, limit)
  end

  -- overdueCount counts the items that a program could claim.
  function overdueCount() return call('ZCOUNT', DEADLINES, '-' .. nowText, nowText) end

  -- backlogOf returns a line of the hook, and how many of its first attempts and of its retries are due. The first have that many items too.
  function backlogOf(hook, items)
    local firstAttempts, retries = call('ZLEXCOUNT', QUEUE, rangeOf(hook, true)), call('ZLEXCOUNT', QUEUE, rangeOf(hook, false))
    return hook .. ' ' .. firstAttempts + items .. ' ' .. retries .. '\n'
  end

  -- queues returns, for each hook that this process serves, the time of its first delivery.
  function queues()
    local times, from = {}, '-'
    for _ = 1, STEP do
      local first = call('ZRANGEBYLEX', QUEUE, from, '+', 'LIMIT', 0, 1)[1]
      if not first then break end
      local hook = string.match(first, '^[^ ]*')
      if (hook == CALLBACK) == PROGRAM then times[hook] = timeIn(first) end
      from = '(' .. hook .. '!' -- past the space that ends the name
    end
    return times
  end

  -- listed returns the first members of the listing that start with these words.
  function listed(words, limit) return call('ZRANGEBYLEX', LISTING, '[' .. words .. ' ', '(' .. words .. '!', 'LIMIT', 0, limit) end
end
