-- Set aside the quotes that this revaluation will use, unless an earlier attempt has.

local work = held(args.id, args.attempt)
if work and redis.call('HEXISTS', book_key(work.book), 'taken') == 0 then
  local waiting, quotes = redis.call('HGETALL', quotes_key(work.book)), {}
  for i = 1, #waiting, 2 do quotes[waiting[i]] = waiting[i + 1] end
  redis.call('HSET', book_key(work.book), 'taken', cjson.encode({at = now, quotes = quotes}))
  redis.call('DEL', quotes_key(work.book))
end
return reply({held = work ~= nil})
