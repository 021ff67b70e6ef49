-- Starting and ending a book's revaluation, and the index from a symbol to the books that hold it.
-- A book is in the index as its `holder`, "ID.TOKEN", which each PUT makes anew. So the entries of a large book can
-- be added before it is stored, and removed after it has gone, a few at a time.

local function book_key(id) return 'sg:book:' .. id end
local function quotes_key(id) return 'sg:bursts:' .. id end
local function history_key(id) return 'sg:history:' .. id end
local function holders_key(channel) return 'sg:holders:' .. channel end
local function channels_key(holder) return 'sg:channels:' .. holder end
local function books_key(owner) return 'sg:books:' .. owner end

-- Queue a revaluation, unless one is queued or under way. Its id is never used twice.
local function wake_book(id, version)
  local book = fields(book_key(id), 'work', 'owner', 'queue')
  if book.work or not book.queue then return end
  local work = 'book-' .. redis.call('INCR', 'sg:revaluations') .. '-' .. id
  redis.call('HSET', work_key(work), 'format', FORMAT, 'kind', 'book', 'owner', book.owner, 'payload', id, 'book', id,
    'version', version, 'request', args.request or '')
  redis.call('HSET', book_key(id), 'work', work)
  enqueue(work, book.queue)
end

-- Sets the fields in ARGV from `first` on, in pairs of a name and a value.
local function set_book_fields(id, owner, first)
  local growth = 0
  for i = first, #ARGV, 2 do
    growth = growth + #ARGV[i + 1] - redis.call('HSTRLEN', book_key(id), ARGV[i])
    redis.call('HSET', book_key(id), ARGV[i], ARGV[i + 1])
  end
  grow(owner, book_key(id), growth)
end

local function queue_quotes(id, owner, push, burst)
  redis.call(push, quotes_key(id), burst)
  grow(owner, quotes_key(id), #burst)
end

-- Takes some of a holder's entries out of the index. Returns whether there are more.
local function unhold(holder)
  for _, channel in ipairs(redis.call('LPOP', channels_key(holder), SYMBOLS_AT_ONCE) or {}) do
    redis.call('SREM', holders_key(channel), holder)
  end
  if exists(channels_key(holder)) then return true end
  redis.call('ZREM', 'sg:litter', holder)
  return false
end

-- Everything but the history. Returns the holder, whose entries in the index are now litter.
local function clear_book(id, owner)
  local book = fields(book_key(id), 'work', 'holder', 'channels')
  if book.work then drop_work(book.work) end
  if book.holder then redis.call('ZADD', 'sg:litter', now, book.holder) end
  -- A book that was put in format 1 lists its own channels, and is its own holder.
  for channel in pairs(cjson.decode(book.channels or '{}')) do redis.call('SREM', holders_key(channel), id) end
  redis.call('UNLINK', 'sg:quotes:' .. id)
  forget(owner, book_key(id))
  forget(owner, quotes_key(id))
  redis.call('ZREM', 'sg:books-due', id)
  return book.holder
end

-- The history's new entry is ARGV[2], and the book's new fields follow it.
local function add_valuation(id, owner, changes)
  local key, history = book_key(id), history_key(id)
  set_book_fields(id, owner, 3)
  redis.call('HDEL', key, 'work', 'taken', 'problem')
  redis.call('LTRIM', quotes_key(id), changes.bursts, -1)
  grow(owner, quotes_key(id), -changes.burst_bytes)
  local growth, surplus = #ARGV[2], redis.call('RPUSH', history, ARGV[2]) - changes.entries
  -- One more goes than came, so that a history which is too long shrinks.
  for _ = 1, math.min(surplus, 2) do growth = growth - #redis.call('LPOP', history) end
  grow(owner, history, growth)
  if changes.due then redis.call('ZADD', 'sg:books-due', changes.due, id) else redis.call('ZREM', 'sg:books-due', id) end
  redis.call('PUBLISH', CHANGES, id)
end

-- A part's failure is its parent's. A book keeps the quotes that were taken, for the next attempt.
local function fail(id, parent, problem)
  local book = redis.call('HGET', work_key(parent or id), 'book')
  if book then
    redis.call('HSET', book_key(book), 'problem', problem)
    redis.call('HDEL', book_key(book), 'work')
    redis.call('PUBLISH', CHANGES, book)
  end
  if parent then drop_work(id) end
  end_work(parent or id, 'failed', problem)
end
