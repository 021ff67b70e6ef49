-- Cache a result that the front end computed, ARGV[2], or else return the one that is there already.
-- keys: cache:{cache} cached cached-bytes metrics

local result = cached(args.cache, args.budget)
if not result then
  cache(args.cache, args.answers, ARGV[2], args.cache_bytes)
  count_prices(args.priced)
end
return reply({}, {result})
