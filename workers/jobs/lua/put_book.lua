-- Store a book in place of any other of its name. Its fields are ARGV[2] on, in pairs of a name and a value.
-- keys: book:{id} bursts:{id} quotes:{id} books:{owner} ledger:{owner} line:{queue}:{owner} lines:{queue} books-due
-- keys: channels:{holder} revaluations litter depth due expiring full

local id, key = args.id, book_key(args.id)
refuse_if_full()
local before = fields(key, 'revision', 'born', 'first')
if not before.revision and redis.call('SCARD', books_key(args.owner)) >= args.most then return reply({crowded = true}) end
if redis.call('LLEN', channels_key(args.holder)) ~= args.symbols then return redis.error_reply('ERR the index has gone') end
local bytes = args.index_bytes
for i = 3, #ARGV, 2 do bytes = bytes + #ARGV[i] end
if lacks_room(bytes - bytes_of(args.owner, key)) then return reply({over_quota = true}) end

local replaced = clear_book(id, args.owner)
-- `born` tells a history from that of a deleted book of the same name. The first valuation is of this very moment.
redis.call('HSET', key, 'format', FORMAT, 'owner', args.owner, 'queue', args.queue, 'holder', args.holder, 'since', now,
  'revision', before.revision or 0, 'first', before.first or 1, 'born', before.born or before.revision and 0 or now,
  'taken', cjson.encode({at = now, bursts = 0}))
resize(args.owner, key, args.index_bytes)
set_book_fields(id, args.owner, 2)
redis.call('ZREM', 'sg:litter', args.holder)
redis.call('SADD', books_key(args.owner), id)
wake_book(id, args.version)
return reply({litter = replaced})
