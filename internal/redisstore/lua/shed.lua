-- Drops some old events, if ARGV[2] is set or Redis is at its maxmemory. The reply is their bytes.

return {digits((ARGV[2] == '1' or probe()) and shed() or 0)}
