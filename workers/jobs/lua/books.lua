-- Shared by every script: starting and ending a book's revaluation.

local function book_key(id) return 'sg:book:' .. id end
local function quotes_key(id) return 'sg:quotes:' .. id end
local function history_key(id) return 'sg:history:' .. id end
local function holders_key(channel) return 'sg:holders:' .. channel end
local function books_key(owner) return 'sg:books:' .. owner end

-- Queue a revaluation, unless one is queued or under way. Its id is never used twice.
local function wake_book(id, version)
  local book = fields(book_key(id), 'work', 'owner', 'queue')
  if book.work or not book.queue then return end
  local work = 'book-' .. redis.call('INCR', 'sg:revaluations') .. '-' .. id
  redis.call('HSET', work_key(work), 'format', FORMAT, 'kind', 'book', 'owner', book.owner, 'payload', id, 'book', id,
    'version', version)
  redis.call('HSET', book_key(id), 'work', work)
  enqueue(work, book.queue)
end

-- Everything but the history.
local function clear_book(id)
  local book = fields(book_key(id), 'work', 'channels')
  if book.work then drop_work(book.work) end
  for channel in pairs(cjson.decode(book.channels or '{}')) do redis.call('SREM', holders_key(channel), id) end
  redis.call('DEL', book_key(id), quotes_key(id))
  redis.call('ZREM', 'sg:books-due', id)
end

local function add_valuation(id, totals, changes)
  local key = book_key(id)
  for name, value in pairs(changes.fields) do redis.call('HSET', key, name, value) end
  local entry = '{"revision":' .. redis.call('HINCRBY', key, 'revision', 1) .. ',' .. string.sub(totals, 2)
  redis.call('HSET', key, 'latest', entry)
  redis.call('HDEL', key, 'work', 'taken', 'problem')
  redis.call('RPUSH', history_key(id), entry)
  redis.call('LTRIM', history_key(id), -changes.history, -1)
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
  end_work(parent or id, 'failed', 'problem', problem)
end
