-- Records how an attempt ended. Only the first answer to a delivery counts.

local id, retryIn, failure, ttl, keep, noRoom = unpack(ARGV, 2)
local packed = redis.call('HGET', DELIVERIES, id)
if not packed then return {''} end
local delivery = cmsgpack.unpack(packed)

local hold, decided = holdOf(delivery), false
if retryIn ~= '0' then
  delivery.failures, delivery.firstFailure = delivery.failures + 1, delivery.firstFailure or digits(now)
  enqueue(id, delivery, now + retryIn)
  if not hold then return {''} end
  hold.failing = delivery.hook
else
  redis.call('ZREM', QUEUE, delivery.place)
  redis.call('HDEL', DELIVERIES, id)
  account(delivery, -1)
  if failure ~= '' then publish('hook_failed', delivery.key, delivery.record, delivery.hook, failure) end
  if not hold then return {''} end
  local renews = ttl ~= '0' and keep == ''
  if renews or hold.ttl == '0' then hold.ttl, hold.keep = ttl, keep end
  if hold.failing == delivery.hook then hold.failing = nil end
  hold.waiting = hold.waiting - 1
  decided = hold.waiting == 0 or delivery.own and renews
end

-- A wanted item does not stay out of sight for a failing webhook, unless that is at its bound.
if not decided and (hold.ttl == '0' or not hold.failing or backlogged(hold.failing)) then
  redis.call('HSET', HOLDS, delivery.key, cmsgpack.pack(hold))
  return {''}
end

redis.call('HDEL', HOLDS, delivery.key)
if hold.ttl == '0' then return {''} end
local item = parse(delivery.key, delivery.record)
item.deadline = after(hold.ttl)
if hold.keep == '' then item.ttl = hold.ttl end
if store(item, nil, true) then
  publish('hook_failed', delivery.key, delivery.record, delivery.hook, noRoom)
  return {'full'}
end
return {''}
