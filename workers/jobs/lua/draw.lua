-- Count a lot of requests against a key's allowance for this window.

local key = 'sg:rate:' .. args.owner .. ':' .. args.window
local total = redis.call('INCRBY', key, args.lot)
redis.call('EXPIRE', key, args.seconds)
return reply({total = total})
