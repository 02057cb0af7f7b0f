-- Deliveries and holds are maps in MessagePack. A new one is put together here, with its fields in
-- a fixed order, so that its usual course needs no cmsgpack.pack and no table, which would be a third of
-- its cost. It starts with a longer form of header than cmsgpack writes, by which it is known as new.

local NEW = '\222\0'

-- STRING[n] is the header of a string of n bytes.
local STRING = setmetatable({}, {__index = function(known, n)
  known[n] = n < 32 and string.char(160 + n) or n < 256 and string.char(217, n) or struct.pack('>BI4', 219, n)
  return known[n]
end})

local function isNew(packed) return string.byte(packed) == 222 end

local WAITING, LEASED = NEW .. '\10\166leased\194\165place', NEW .. '\10\166leased\195\165place'

local function newDelivery(leased, place, event, key, listed, hook, kind, own, record)
  return (leased and LEASED or WAITING) .. STRING[#place] .. place .. '\165event' .. STRING[#event] .. event .. '\163key' .. STRING[#key] .. key
    .. '\166listed' .. STRING[#listed] .. listed .. '\164hook' .. STRING[#hook] .. hook .. '\164type' .. STRING[#kind] .. kind
    .. (own and '\163own\195' or '\163own\194') .. '\168failures\0\166record\219' .. struct.pack('>I4', #record) .. record
end

-- fieldsOf returns a new delivery's place, event, key, place in the listing, webhook, kind, and where its record starts.
local function fieldsOf(packed)
  local at, place, _, event, _, key, _, listed, _, hook, _, kind = cmsgpack.unpack_limit(packed, 11, #WAITING)
  return place, event, key, listed, hook, kind, at + #'\163own\194\168failures\0\166record\219size' + 1
end

-- leasedAt returns a new delivery as leased, with another place of the same length.
local function leasedAt(packed, place)
  return LEASED .. STRING[#place] .. place .. string.sub(packed, #LEASED + #STRING[#place] + #place + 1)
end

-- newHold takes the ID of the item's delivery to the callback, or nil.
local function newHold(event, waiting, itemVersion, callback)
  return NEW .. (callback and '\5' or '\4') .. '\167waiting' .. (waiting == 1 and '\1' or '\2') .. '\165event' .. STRING[#event] .. event
    .. '\163ttl\161\48\167version' .. STRING[#itemVersion] .. itemVersion .. (callback and '\168callback' .. STRING[#callback] .. callback or '')
end

-- isHoldFor takes any hold, or false.
local function isHoldFor(packed, event) return packed and string.find(packed, '\165event' .. STRING[#event] .. event, 1, true) end

-- awaitsOne says whether a hold is new, and has only one delivery.
local function awaitsOne(packed) return isNew(packed) and string.byte(packed, #'\222\0\4\167waiting' + 1) == 1 end

