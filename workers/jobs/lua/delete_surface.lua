-- Forget a surface.
-- keys: surface:{id} ledger:{owner} expiring

local found = redis.call('HGET', surface_key(args.id), 'owner') == args.owner
if found then forget(args.owner, surface_key(args.id)) end
return reply({found = found})
