-- A book's valuations after a revision. The list is trimmed at its start, so entries are counted from its end.

local revision = tonumber(redis.call('HGET', book_key(args.id), 'revision'))
if not revision then return reply({}) end
local length = redis.call('LLEN', history_key(args.id))
local first = args.after > revision and 0 or math.max(length - (revision - args.after), 0)
return reply({entries = redis.call('LRANGE', history_key(args.id), first, first + args.most - 1)})
