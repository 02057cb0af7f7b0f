-- One caller's batch may have any number of arguments, so they come packed into a few.
local ARGV = ARGV
if ATOMIC then
  local packed = ARGV
  ARGV = {packed[1]}
  for i = 2, #packed do
    for _, argument in ipairs(cmsgpack.unpack(packed[i])) do ARGV[#ARGV + 1] = argument end
  end
end
