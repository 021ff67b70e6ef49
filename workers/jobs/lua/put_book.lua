-- Store a book: its name ARGV[2], its symbols' channels ARGV[3], and its positions from ARGV[4] on.

local id, key = args.id, book_key(args.id)
refuse_if_full()
if redis.call('EXISTS', key) == 0 and redis.call('SCARD', books_key(args.owner)) >= args.most then
  return reply({crowded = true})
end

local revision = redis.call('HGET', key, 'revision') or 0
clear_book(id)
redis.call('HSET', key, 'format', FORMAT, 'name', ARGV[2], 'owner', args.owner, 'queue', args.queue, 'since', now,
  'revision', revision, 'channels', ARGV[3], 'positions', #ARGV - 3, 'lines', '[]')
-- The first valuation is of the very moment of the PUT.
redis.call('HSET', key, 'taken', cjson.encode({at = now, quotes = {}}))
for i = 4, #ARGV do redis.call('HSET', key, 'position.' .. (i - 4), ARGV[i], 'valued.' .. (i - 4), '{}') end
for channel in pairs(cjson.decode(ARGV[3])) do redis.call('SADD', holders_key(channel), id) end
redis.call('SADD', books_key(args.owner), id)
wake_book(id, args.version)
return reply({})
