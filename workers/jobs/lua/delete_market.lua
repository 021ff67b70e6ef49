-- Forget a market, and tell its books.
-- keys: market:{market} markets:{owner} holders:{market} ledger:{owner} line:quick:{owner} line:long:{owner}
-- keys: lines:quick lines:long revaluations depth due expiring

if redis.call('HDEL', markets_key(args.owner), args.market) == 0 then return reply({}) end
forget(args.owner, market_key(args.market))
return reply({found = true, holders = tell_holders(redis.call('SMEMBERS', holders_key(args.market)))})
