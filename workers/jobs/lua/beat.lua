-- Show that a worker process is alive, and renew the lease on its work.
-- keys: workers due leaving:{node} listening:{node} work:{id} worked:quick worked:long

local is_held = args.id ~= nil and held(args.id, args.attempt) ~= nil
if is_held then redis.call('ZADD', 'sg:due', now + LEASE_MS, args.id) end
local leaving = exists('sg:leaving:' .. args.node)
-- A process whose node takes no messages can be given no work, so it does not count.
local is_live = not leaving and exists('sg:listening:' .. args.node)
if is_live then redis.call('ZADD', 'sg:workers', now + ALIVE_MS, args.name) else redis.call('ZREM', 'sg:workers', args.name) end
return reply({held = is_held, leaving = leaving, live = is_live, peers = live_workers('long', args.version)})
