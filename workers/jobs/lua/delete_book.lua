-- Forget a book and its history.
-- keys: book:{id} bursts:{id} quotes:{id} history:{id} books:{owner} ledger:{owner} books-due litter expiring due depth

local holder = clear_book(args.id, args.owner)
forget(args.owner, history_key(args.id))
redis.call('PUBLISH', CHANGES, args.id)
return reply({found = redis.call('SREM', books_key(args.owner), args.id) == 1, litter = holder})
