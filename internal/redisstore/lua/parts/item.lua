-- An item is a record with its key and the fields that the rules look at. It is not changed.

local function parse(key, stored)
  local state, deadline, ttl, body = termsIn(stored)
  local cost, onTimeout, onKickout = bodyIn(key, stored, body)
  return {key = key, stored = stored, state = state, cost = cost, deadline = deadline, ttl = ttl, onTimeout = onTimeout, onKickout = onKickout}
end

local function compose(key, deadline, ttl, body) return parse(key, deadline .. '\n' .. ttl .. '\n' .. body) end

-- recordOf leaves out any minus.
local function recordOf(item) return item.state == 'claimed' and string.sub(item.stored, 2) or item.stored end

local function bodyOf(item) return string.sub(item.stored, bodyAt(item.stored)) end

-- retimed returns an item to save, with other terms and no state. Unlike compose, it does not read the body again.
local function retimed(item, deadline, ttl)
  local stored = deadline .. '\n' .. ttl .. '\n' .. bodyOf(item)
  return {key = item.key, stored = stored, cost = item.cost, deadline = deadline, ttl = ttl, onTimeout = item.onTimeout, onKickout = item.onKickout}
end

-- headerOf returns the record with at most that many bytes of its data, and the size of all its data.
local function headerOf(item, bytes)
  local data = select(4, bodyIn(item.key, item.stored, bodyAt(item.stored)))
  return string.sub(item.stored, 1, data - 1 + bytes), #item.stored + 1 - data
end

-- valueIn returns a body's ETag, content type and data.
local function valueIn(body)
  local _, _, _, data, contentType, hooks = bodyIn('', body, 1)
  return string.sub(body, 1, contentType - 2), string.sub(body, contentType, hooks - 2), string.sub(body, data)
end

local function bodyWith(onTimeout, onKickout, etag, contentType, data)
  return etag .. '\n' .. contentType .. '\n' .. onTimeout .. '\n' .. onKickout .. '\n' .. data
end

-- inherit gives a body an item's hooks, but for those that it names.
local function inherit(body, item)
  local _, onTimeout, onKickout = bodyIn('', body, 1)
  if (onTimeout ~= '' or item.onTimeout == '') and (onKickout ~= '' or item.onKickout == '') then return body end
  return bodyWith(onTimeout ~= '' and onTimeout or item.onTimeout, onKickout ~= '' and onKickout or item.onKickout, valueIn(body))
end
