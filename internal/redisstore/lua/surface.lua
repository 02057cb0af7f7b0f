-- Fires a step of the items that are claimed where they are, so that their deliveries can be found by ID.
--
-- Keys: all.
-- Result: 'done', or 'again'.

--include clock meta data record item version items detach events queue deliveries holds fire

local more = fireAll(call('ZRANGEBYSCORE', DEADLINES, '-inf', '(0', 'LIMIT', 0, STEP), STEP)
return commit({more and 'again' or 'done'})
