-- Markets, and the books that follow them. A book is among the holders of a market's id as it is among a symbol's.

local function market_key(id) return 'sg:market:' .. id end
local function markets_key(owner) return 'sg:markets:' .. owner end

-- Tells some of these holders that the market `args.market` has changed, and returns the rest, if there are any.
local function tell_holders(holders)
  local burst = now .. ' [["' .. args.market .. '"]]'
  for _ = 1, math.min(#holders, AT_ONCE) do
    local holder = table.remove(holders)
    local id = string.match(holder, '[^.]+')
    if redis.call('HGET', book_key(id), 'holder') == holder then
      queue_quotes(id, args.owner, 'RPUSH', burst)
      wake_book(id, args.version)
    end
  end
  return holders[1] and holders
end
