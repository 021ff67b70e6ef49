-- Fix which bursts of quotes this revaluation will use, unless an earlier attempt has, and return some of them
-- from the one at `args.first` on.
-- keys: work:{id} book:{book} bursts:{book} worked:quick worked:long

if not held(args.id, args.attempt) then return reply({}) end
local key, quotes = book_key(args.book), quotes_key(args.book)
redis.call('HSETNX', key, 'taken', cjson.encode({at = now, bursts = redis.call('LLEN', quotes)}))
local taken = cjson.decode(redis.call('HGET', key, 'taken'))
return reply(taken, entries_of(quotes, args.first, taken.bursts - 1))
