-- End work with a result or a problem, ARGV[2]. The last part to finish queues its parent's next step.
-- From ARGV[3] on come any more parts that a part leaves, or a book's new fields.
-- keys: work:{id} job:{id} jobs-of:{id} batch:{id} parts:{id} backlog:{id} due depth metrics expiring workers cached
-- keys: cached-bytes books-due revaluations lines:quick lines:long worked:quick worked:long

local id = args.id
local work = held(id, args.attempt)
if not work then return reply({}) end

local function keep_rows(key, rows)
  if rows.done == 0 then return end
  local piece = redis.call('HINCRBY', key, 'pieces', 1) - 1
  local list = 'pieces-of.' .. rows.block
  redis.call('HSET', key, 'piece.' .. piece, ARGV[2], 'block-of.' .. piece, rows.block)
  redis.call('HSET', key, list, (redis.call('HGET', key, list) or '') .. ' ' .. piece)
  grow(work.owner, key, #ARGV[2])
  for _, name in ipairs({'done', 'failed', 'unconverged'}) do redis.call('HINCRBY', key, name, rows[name]) end
end

count_prices(args.priced)
if args.failed then
  fail(id, work.parent, ARGV[2])
elseif work.book then
  add_valuation(work.book, work.owner, args.book)
  drop_work(id)
  if exists(quotes_key(work.book)) then wake_book(work.book, work.version) end
elseif not work.parent then
  if work.cache and args.answers then cache(work.cache, args.answers, ARGV[2], args.cache_bytes) end
  end_work(id, 'done', ARGV[2])
else
  drop_work(id)
  local key = work_key(work.parent)
  redis.call('HINCRBYFLOAT', key, 'chargeable', args.chargeable)
  if args.rows then
    keep_rows(batch_key(work.parent), args.rows)
  else
    redis.call('HSET', parts_key(work.parent), work.slot, ARGV[2])
  end
  change_jobs(work.parent, 'progress', redis.call('HINCRBYFLOAT', key, 'progress', (args.rows or work).weight))
  for i = #ARGV, 3, -1 do redis.call('LPUSH', backlog_key(work.parent), ARGV[i]) end
  if redis.call('HINCRBY', key, 'pending', #ARGV - 3) > 0 then
    release_parts(work.parent)
  else
    redis.call('HINCRBYFLOAT', key, 'spent', spent_on_parts(work.parent))
    enqueue(work.parent, 'long.' .. redis.call('HGET', key, 'version'))
  end
end
return reply({})
