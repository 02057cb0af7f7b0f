-- Notes a process's presence while its poll is held up.
--
-- Keys: all.
-- Arguments: the span, as in poll.lua.
-- Result: nothing.

--include clock meta data presence

goOn()
notePresence(tonumber(ARGV[2]))
return commit({})
