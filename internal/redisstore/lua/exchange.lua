-- Settles answers, and then claims what is due.
--
-- Keys: all.
-- Arguments: the lease's length. The quotas, as lines of a hook and three numbers. The bytes after which to claim no more.
--   Then five for each answer: the ID, the key, the lease, the item's cost, and the outcome. That is '' for a success without a verdict.
--   Any other has, with spaces between, its kind, ttl, keep and retryIn, and then the failure or the body of a new value.
-- Result: the reports of decide.lua, with a line of 'lost', its index and the ID for each answer that did not count. What is
--   left that is due, as claim returns it. The lease of the new claims, and then their deliveries.

--include clock meta data record item version items detach events queue deliveries holds fire limits decide settle describe claim

local leaseEnd = now + ARGV[2]
goOn()
local outcomes = {[''] = {kind = 'success', ttl = '0'}} -- by their text, of which a batch mostly has few

local function outcomeIn(text)
  local kind, ttl, keep, retryIn, last = string.match(text, '^(%S+) (%S*) (%S*) (%S*) ()')
  last = string.sub(text, last)
  outcomes[text] = {kind = kind, ttl = ttl, keep = keep, retryIn = retryIn, failure = last, body = last ~= '' and last}
  return outcomes[text]
end

for i = 5, #ARGV, 5 do
  local id, key, lease, cost, outcome = unpack(ARGV, i, i + 4)
  if not settle(id, key, lease, cost, outcomes[outcome] or outcomeIn(outcome), leaseEnd) then
    reports[#reports + 1] = 'lost ' .. (i - 5) / 5 .. ' ' .. id
  end
end
endSettling()

local quotas = {}
for hook, total, retries, retriesFirst in string.gmatch(ARGV[3], '(%S*) (%d+) (%d+) (%d+)\n') do
  quotas[hook] = {total = tonumber(total), retries = tonumber(retries), retriesFirst = tonumber(retriesFirst)}
end
local reply = {table.concat(reports, '\n'), '', digits(leaseEnd)}
reply[2] = claim(quotas, math.max(ARGV[4], 0), leaseEnd, reply)
return commit(reply)
