-- Store a fitted surface, ARGV[2], and its landmarks, ARGV[3], unless its job has been cancelled.
-- keys: work:{id} surface:{surface} ledger:{owner} expiring worked:long

if not held(args.id, args.attempt) then return reply({held = false}) end
local key = surface_key(args.surface)
redis.call('HSET', key, 'format', args.format, 'owner', args.owner, 'document', ARGV[2], 'landmarks', ARGV[3])
resize(args.owner, key, #ARGV[2] + #ARGV[3])
expire(args.owner, key, args.seconds)
return reply({held = true})
