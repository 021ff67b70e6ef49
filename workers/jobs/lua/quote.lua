-- Fold quotes into each holding book's waiting burst: "last high low volatility began ended".

refuse_if_full()
local names, unknown, touched = {}, {}, {}

local function folded(before, spot, high, low, volatility)
  local began = now
  if before then
    local old_high, old_low, old_volatility
    old_high, old_low, old_volatility, began = string.match(before, '%S+ (%S+) (%S+) (%S+) (%S+)')
    if tonumber(old_high) > tonumber(high) then high = old_high end
    if tonumber(old_low) < tonumber(low) then low = old_low end
    if volatility == 'null' then volatility = old_volatility end
  end
  return table.concat({spot, high, low, volatility, began, now}, ' ')
end

for position, quote in ipairs(args.quotes) do
  local channel = quote[1]
  local holders = redis.call('SMEMBERS', holders_key(channel))
  if #holders == 0 then unknown[#unknown + 1] = position end
  for _, id in ipairs(holders) do
    redis.call('HSET', quotes_key(id), channel, folded(redis.call('HGET', quotes_key(id), channel), unpack(quote, 2)))
    touched[id] = true
  end
end
for id in pairs(touched) do
  names[#names + 1] = redis.call('HGET', book_key(id), 'name')
  wake_book(id, args.version)
end
return reply({books = names, unknown = unknown})
