-- Take or keep a place among a key's open streams.
-- keys: streams:{owner}

local key = KEYS[1]
redis.call('ZREMRANGEBYSCORE', key, 0, now)
local has_room = redis.call('ZSCORE', key, args.id) or redis.call('ZCARD', key) < args.most
if has_room then
  redis.call('ZADD', key, now + 1000 * args.seconds, args.id)
  redis.call('EXPIRE', key, args.seconds)
end
return reply({held = has_room and true})
