-- Empties the shard once nothing is overdue. UNLINK frees in the background.

if reap() then return {'again'} end
redis.call('UNLINK', ITEMS, DEADLINES, WRITES, USES, HOLDS, RENEWED, RESERVED)
redis.call('HDEL', META, 'bytes', 'reservedBytes')
return {'done'}
