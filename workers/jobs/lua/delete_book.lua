-- Forget a book and its history.

clear_book(args.id)
redis.call('DEL', history_key(args.id))
redis.call('PUBLISH', CHANGES, args.id)
return reply({found = redis.call('SREM', books_key(args.owner), args.id) == 1})
