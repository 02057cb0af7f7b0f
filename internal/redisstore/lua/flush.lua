-- Empties the shard once nothing is overdue. UNLINK frees in the background.

if reap(STEP, true) then return {'again'} end
redis.call('UNLINK', ITEMS, DEADLINES, WRITES, USES, HOLDS, RENEWED, RESERVED)
add('bytes', -counter('bytes'))
add('reservedBytes', -counter('reservedBytes'))
return {'done'}
