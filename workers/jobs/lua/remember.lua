-- Cache a result that the front end computed, ARGV[2], unless there is one already.

local result = cached(args.cache, args.budget)
if not result then
  cache(args.cache, args.answers, ARGV[2], args.cache_bytes)
  count_prices(args.priced)
end
return reply({result = result})
