-- Show that a worker process is alive, and renew the lease on its work.

redis.call('ZADD', 'sg:workers', now + ALIVE_MS, args.name)
local is_held = args.id ~= nil and held(args.id, args.attempt) ~= nil
if is_held then redis.call('ZADD', 'sg:due', now + LEASE_MS, args.id) end
local leaving = redis.call('EXISTS', 'sg:leaving:' .. args.node) == 1
if leaving then redis.call('ZREM', 'sg:workers', args.name) end
return reply({held = is_held, leaving = leaving, peers = live_workers('long', args.version)})
