-- Requeue work whose lease ran out or whose message was lost, and forget what is past its time.

local last = tonumber(redis.call('GET', 'sg:swept') or 0)
if now >= last and now - last < SWEEP_MS then return reply({}) end
redis.call('SET', 'sg:swept', now)
-- After an outage, workers that are still at it get time to renew their leases.
if now - last > ALIVE_MS then redis.call('SET', 'sg:grace', 1, 'PX', GRACE_MS) end
if redis.call('EXISTS', 'sg:grace') == 1 then return reply({}) end

local function start_over(id)
  redis.call('DEL', backlog_key(id))
  enqueue(id, 'long')
end

local function look_at(id)
  local work = fields(work_key(id), 'state', 'queue', 'version', 'parent', 'parent_attempt', 'sent_at')
  if not work.state or is_orphan(work) then
    drop_work(id)
  elseif work.state == 'running' then
    count('lost_leases')
    if redis.call('HINCRBY', work_key(id), 'deaths', 1) >= MAX_ATTEMPTS then
      fail(id, work.parent, args.problem)
    else
      enqueue(id, work.queue)
    end
  elseif work.queue == 'long.' .. work.version and live_workers('long', work.version) == 0 then
    start_over(work.parent or id)  -- the code that began it is gone
  elseif redis.call('LLEN', QUEUE_PREFIX .. work.queue) == 0 or now - work.sent_at > LONG_WAIT_MS then
    enqueue(id, work.queue)
  else
    redis.call('ZADD', 'sg:due', now + RESEND_MS, id)
  end
end

for _, id in ipairs(redis.call('ZRANGEBYSCORE', 'sg:due', 0, now, 'LIMIT', 0, SWEEP_BATCH)) do look_at(id) end
for _, id in ipairs(redis.call('ZRANGEBYSCORE', 'sg:books-due', 0, now, 'LIMIT', 0, SWEEP_BATCH)) do
  redis.call('ZREM', 'sg:books-due', id)
  wake_book(id, args.version)  -- one of its positions has reached a date
end
for _, key in ipairs(redis.call('ZRANGEBYSCORE', 'sg:cached', 0, now - args.cache_ms, 'LIMIT', 0, SWEEP_BATCH)) do
  uncache(key)
end
if args.is_full then
  -- The cache goes first. After that new work is refused, so that work in hand has room for its messages.
  local bytes = tonumber(redis.call('GET', 'sg:cached-bytes') or 0)
  if bytes > FULL_CACHE_BYTES then trim_cache(bytes, 0) else redis.call('SET', 'sg:full', 1, 'PX', ALIVE_MS) end
else
  redis.call('DEL', 'sg:full')
end
redis.call('ZREMRANGEBYSCORE', 'sg:workers', 0, now)
return reply({})
