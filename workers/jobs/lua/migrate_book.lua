-- Bring a book from format 1 to today's. Its bursts of quotes come first in ARGV, and then its new fields.
-- keys: work:{id} book:{book} bursts:{book} quotes:{book} ledger:{owner} worked:quick worked:long

if not held(args.id, args.attempt) then return reply({held = false}) end
local key = book_key(args.book)
local kept = fields(key, 'name', 'owner', 'queue', 'since', 'revision', 'positions', 'channels', 'latest', 'work', 'problem')
redis.call('UNLINK', key, 'sg:quotes:' .. args.book)
for name, value in pairs(kept) do redis.call('HSET', key, name, value) end
for i = args.bursts + 1, 2, -1 do queue_quotes(args.book, args.owner, 'LPUSH', ARGV[i]) end
set_book_fields(args.book, args.owner, args.bursts + 2)
return reply({held = true})
