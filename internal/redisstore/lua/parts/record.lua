-- A record is an item as it is stored. Its first two lines are its terms: the deadline and the TTL, each empty for never. Its body
-- is four more lines, the ETag, the content type and the two hooks, and then the data. A minus in front says that a
-- program has claimed the item's timeout: see claim.lua.

-- termsIn returns the state, which is 'live', 'overdue' or 'claimed', the terms, and where the body starts.
local function termsIn(record)
  local minus, deadline, ttl, body = string.match(record, '^(%-?)(%d*)\n(%d*)\n()')
  local passed = deadline ~= '' and (#deadline < #nowText or #deadline == #nowText and deadline <= nowText) -- quicker than tonumber
  return minus ~= '' and 'claimed' or passed and 'overdue' or 'live', deadline, ttl, body
end

-- bodyAt returns only where the body starts.
local function bodyAt(record) return string.find(record, '\n', string.find(record, '\n', 1, true) + 1, true) + 1 end

-- bodyIn returns the item's cost and hooks, and where its data, content type and hooks start. It makes no more
-- strings, since Lua copies and hashes each one.
local function bodyIn(key, record, body)
  local contentType = string.find(record, '\n', body, true) + 1
  local hooks = string.find(record, '\n', contentType, true) + 1
  local onTimeout, onKickout, data = string.match(record, '^(%S*)\n(%S*)\n()', hooks)
  return #key + (hooks - 1 - contentType) + (#record + 1 - data) + ITEM_OVERHEAD, onTimeout, onKickout, data, contentType, hooks
end

-- termsOf returns the deadline and TTL of a write. That gives a TTL, or else '@' and a deadline, and then maybe '/' and a TTL.
local function termsOf(given)
  if string.byte(given) ~= 64 then return after(given), given end
  local deadline, ttl = string.match(given, '^@(%d*)/?(%d*)')
  return deadline, ttl ~= '' and ttl or digits(math.max(deadline - now, 0))
end
