-- Some entries of a book's history from a revision on, or from the oldest that is kept; `from` says which.
-- The list is trimmed at its start, so entries are counted from its end.
-- keys: book:{id} history:{id}

local book = fields(book_key(args.id), 'revision', 'first', 'born')
if not book.revision then return reply({}) end
local revision, length = tonumber(book.revision), redis.call('LLEN', history_key(args.id))
local oldest = revision - length + 1
local from = math.max(args.start or revision + 1, oldest)
local first = math.max(tonumber(book.first or 1), oldest)
return reply({revision = revision, first = first, born = book.born or '0', from = from},
  entries_of(history_key(args.id), from - oldest, length - 1))
