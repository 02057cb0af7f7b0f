-- Gives a place in the order of writes to the items that an earlier release holds, in one step of HSCAN.
--
-- Keys: all.
-- Arguments: the cursor.
-- Result: the next cursor, or '0' at the end.

--include clock meta data

local scan = call('HSCAN', HOLDS, ARGV[2], 'COUNT', STEP)
for i = 1, #scan[2], 2 do
  if not read('ZSCORE', WRITES, scan[2][i]) then
    goOn()
    setScore(WRITES, scan[2][i], '-1')
  end
end
return commit({scan[1]})
