-- The holders of these symbols, or of the first of them if they have very many.
-- keys: holders:{channels}

local holders, found = {}, 0
for i, key in ipairs(KEYS) do
  holders[i] = redis.call('SMEMBERS', key)
  found = found + #holders[i]
  if found > SYMBOLS_AT_ONCE then break end
end
return reply({holders = holders})
