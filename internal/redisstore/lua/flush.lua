-- Empties the shard once nothing is overdue, which detaches every key. UNLINK frees in the background.
--
-- Keys: all.
-- Result: 'done', or 'again'.

--include clock meta data record item version items detach events queue deliveries holds fire

if fireAll(overdue(STEP, true), STEP) then return commit({'again'}) end
add('bytes', -counter('bytes'))
add('reservedBytes', -counter('reservedBytes'))
for _, key in ipairs({ITEMS, DEADLINES, WRITES, USES, HOLDS, RENEWED, RESERVED}) do call('UNLINK', key) end
return commit({'done'})
