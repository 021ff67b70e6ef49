-- Store the fits of one block of a calibration's quotes, ARGV[2], unless its job has been cancelled.
-- keys: work:{id} batch:{id} ledger:{owner} expiring worked:long

if not held(args.id, args.attempt) then return reply({held = false}) end
local key, piece = batch_key(args.id), 'piece.' .. args.block
grow(args.owner, key, #ARGV[2] - redis.call('HSTRLEN', key, piece))  -- an earlier attempt may have got this far
redis.call('HSET', key, piece, ARGV[2], 'pieces-of.' .. args.block, args.block)
return reply({held = true})
