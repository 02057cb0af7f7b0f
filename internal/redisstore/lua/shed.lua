-- Drops some old events.
--
-- Keys: all.
-- Arguments: a flag. Without it, they go only if Redis is at its maxmemory.
-- Result: their bytes.

--include clock meta data events probe

return commit({digits((ARGV[2] == '1' or probe()) and shed() or 0)})
