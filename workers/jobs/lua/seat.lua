-- Take or keep a place among a key's open streams.

redis.call('ZREMRANGEBYSCORE', args.key, 0, now)
local has_room = redis.call('ZSCORE', args.key, args.id) or redis.call('ZCARD', args.key) < args.most
if has_room then
  redis.call('ZADD', args.key, now + 1000 * args.seconds, args.id)
  redis.call('EXPIRE', args.key, args.seconds)
end
return reply({held = has_room and true})
