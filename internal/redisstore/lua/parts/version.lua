-- An item's version is its score in the write order. A renewal moves it to the end of that order and
-- keeps its version: then the score ends in .5, and the version is in a hash.

-- versionIn also returns whether the item may have been renewed. read runs a command for one field.
local function versionIn(read, key)
  local score = read('ZSCORE', WRITES, key)
  if not string.find(score, '.', 1, true) and not string.find(score, 'e', 1, true) then return score end
  return tonumber(score) % 1 ~= 0 and read('HGET', RENEWED, key) or digits(tonumber(score)), true
end
