-- An item's version is its score in the write order. A renewal moves it to the end of that
-- order and keeps its version: then the score ends in .5, and the version is in a hash. The
-- second result says that the item may have been renewed.
local function versionIn(writes, renewed, key)
  local score = redis.call('ZSCORE', writes, key)
  if not string.find(score, '.', 1, true) and not string.find(score, 'e', 1, true) then return score end
  return tonumber(score) % 1 ~= 0 and redis.call('HGET', renewed, key) or digits(tonumber(score)), true
end

