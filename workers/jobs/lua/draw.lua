-- Count a lot of requests against a key's allowance for this window.
-- keys: rate:{owner}:{window}

local key = KEYS[1]
local total = redis.call('INCRBY', key, args.lot)
redis.call('EXPIRE', key, args.seconds)
return reply({total = total})
