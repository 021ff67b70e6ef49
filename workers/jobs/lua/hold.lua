-- Put a book that is about to be stored in the index, under some of its symbols. Until it is stored, that is litter.
-- keys: holders:{channels} channels:{holder} litter full

refuse_if_full()
for _, channel in ipairs(args.channels) do redis.call('SADD', holders_key(channel), args.holder) end
redis.call('RPUSH', channels_key(args.holder), unpack(args.channels))
redis.call('ZADD', 'sg:litter', now + 1000 * args.seconds, args.holder)
return reply({})
