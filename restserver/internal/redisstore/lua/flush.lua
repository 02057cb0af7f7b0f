-- Empties the shard once nothing is overdue. UNLINK frees in the background.

if reap(false) then return {'again'} end
redis.call('UNLINK', ITEMS, DEADLINES, WRITES, USES, HOLDS)
redis.call('HDEL', META, 'bytes')
return {'done'}
