-- One caller's batch may have any number of arguments, so they come packed into one.
local ARGV = ATOMIC and cmsgpack.unpack(ARGV[2]) or ARGV
