-- The audit finds that one of the shard's keys has been lost, as to Redis's eviction. Most are found by counts that
-- must agree with those of another key. All of this holds under earlier releases too.
local audit
do
  local function listedAs(list) return call('ZLEXCOUNT', LISTING, '[' .. list .. ' ', '(' .. list .. '!') end

  -- mismatch names the one of two keys that has too little.
  local function mismatch(name, count, otherName, otherCount) return count ~= otherCount and (count < otherCount and name or otherName) end

  local function auditItems(items)
    local bytes = counter('bytes')
    return mismatch('items', items, 'writes', call('ZCOUNT', WRITES, 0, '+inf'))
      or (items < call('ZCARD', DEADLINES) or items == 0 and bytes > 0) and 'items'
      or bytes < items * ITEM_OVERHEAD and 'meta'
      or STRATEGY == 'LRU' and mismatch('items', items, 'uses', call('ZCARD', USES))
  end

  local function auditDeliveries()
    local counted, fields = {pending = 0, failed = 0}, call('HGETALL', META)
    for i = 1, #fields, 2 do
      local list = string.match(fields[i], '^(%a+):')
      if counted[list] then counted[list] = counted[list] + fields[i + 1] end
    end
    local pending, failed = call('HLEN', DELIVERIES), call('HLEN', FAILED)
    local sample = listedAs('pending') < pending and loadDelivery(call('HRANDFIELD', DELIVERIES)) -- layout 1 lists none
    return mismatch('deliveries', pending, 'meta', counted.pending) or mismatch('deliveries', pending, 'queue', call('ZCARD', QUEUE))
      or mismatch('failed', failed, 'meta', counted.failed)
      or (listedAs('failed') < failed or sample and (sample.listed or '') ~= '' and not read('ZSCORE', LISTING, sample.listed)) and 'listing'
  end

  -- Only in a durable cache does every release keep reserved room and holds in step. Elsewhere a lost hold cannot be told from a deleted item.
  local function auditOthers()
    local reserved, events = call('HLEN', RESERVED), call('XLEN', EVENTS)
    return reserved == 0 and counter('reservedBytes') > 0 and 'reserved'
      or ON_TIMEOUT == CALLBACK and call('HLEN', HOLDS) < reserved and 'holds'
      or events == 0 and counter('eventBytes') > 0 and 'events'
      or events > counter('events') and 'meta'
  end

  -- No count tells an item without a deadline from one whose deadline is lost, so some items are looked at.
  local function auditSample(keys, items)
    local unscored, renewals, bytes = call('ZCARD', DEADLINES) < items, call('HLEN', RENEWED), 0
    for _, key in ipairs(keys) do
      local item = unscored and bytes < STEP_BYTES / 16 and not read('ZSCORE', DEADLINES, key) and load(key)
      if item and item.deadline ~= '' then return 'deadlines' end
      if renewals == 0 and (read('ZSCORE', WRITES, key) or 0) % 1 ~= 0 then return 'renewed' end
      bytes = bytes + (item and item.cost or 0)
    end
  end

  -- audit returns the name of a key that is lost, if any, and the witness for the next audit. That is the item with
  -- the last deadline, which is likely to be there still.
  function audit(witness)
    local items = call('HLEN', ITEMS)
    local lost = auditItems(items) or auditDeliveries() or auditOthers() or auditSample({witness, unpack(call('HRANDFIELD', ITEMS, 8))}, items)
    return lost, call('ZRANGE', DEADLINES, -1, -1)[1] or ''
  end
end
