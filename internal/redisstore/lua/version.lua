-- An item's version is its score in the write order. A renewal moves it to the end of that
-- order and keeps its version: then the score ends in .5, and the version is in a hash.
local function versionIn(writes, renewed, key)
  local score = tonumber(redis.call('ZSCORE', writes, key))
  return score % 1 ~= 0 and redis.call('HGET', renewed, key) or digits(score)
end

