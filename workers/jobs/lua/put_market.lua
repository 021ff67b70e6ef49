-- Store a market, ARGV[2], in place of any other of its name, with its summary, ARGV[3], and reprice its books.
-- A worker gives its work's `id`, and stores nothing if the job has been cancelled.
-- keys: market:{market} markets:{owner} holders:{market} work:{id} ledger:{owner} line:quick:{owner} line:long:{owner}
-- keys: lines:quick lines:long revaluations depth due expiring full worked:long

if args.id and not held(args.id, args.attempt) then return reply({lost = true}) end
local key, bytes = market_key(args.market), #ARGV[2] + 2 * #ARGV[3]
refuse_if_full()
if not exists(key) and redis.call('HLEN', markets_key(args.owner)) >= args.most then return reply({crowded = true}) end
if lacks_room(bytes - bytes_of(args.owner, key)) then return reply({over_quota = true}) end

redis.call('HSET', key, 'format', args.format, 'document', ARGV[2], 'summary', ARGV[3], 'put_at', now)
redis.call('HINCRBY', key, 'revision', 1)
redis.call('HSET', markets_key(args.owner), args.market, ARGV[3])
resize(args.owner, key, bytes)
return reply({holders = tell_holders(redis.call('SMEMBERS', holders_key(args.market)))})
