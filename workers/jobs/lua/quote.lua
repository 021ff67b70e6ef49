-- Add a burst of quotes, ARGV[2] on, to each of these books, and return the names of those that took theirs.
-- `args.bytes` is the size of a whole request, given with its first call so that all of it fits or none.
-- keys: book:{books} bursts:{books} ledger:{owner} line:quick:{owner} line:long:{owner} lines:quick lines:long
-- keys: revaluations depth due expiring full

if args.bytes then
  refuse_if_full()
  if lacks_room(args.bytes) then return reply({over_quota = true}) end
end
local names = {}
for i, id in ipairs(args.books) do
  local book = fields(book_key(id), 'name', 'holder')
  if book.name and (book.holder or id) == args.holders[i] then
    queue_quotes(id, args.owner, 'RPUSH', now .. ' ' .. ARGV[i + 1])
    wake_book(id, args.version)
    names[#names + 1] = book.name
  end
end
return reply({books = names})
