-- Requeue work whose lease ran out, replace lost tickets, and wake the books that have reached a date.
-- keys: swept grace due depth books-due revaluations workers metrics expiring lines:quick lines:long queue:quick queue:long

local last = tonumber(redis.call('GET', 'sg:swept') or 0)
if now >= last and now - last < SWEEP_MS and not args.again then return reply({}) end
redis.call('SET', 'sg:swept', now)
-- After an outage, workers that are still at it get time to renew their leases.
if now - last > ALIVE_MS then redis.call('SET', 'sg:grace', 1, 'PX', GRACE_MS) end
if exists('sg:grace') then return reply({}) end

-- Work of format 1 is also due while it is queued, and its parts do not name their owner.
local function look_at(id)
  local work = fields(work_key(id), 'state', 'queue', 'owner', 'parent', 'parent_attempt')
  if not work.state or is_orphan(work) then return drop_work(id) end
  if not work.owner then redis.call('HSET', work_key(id), 'owner', redis.call('HGET', work_key(work.parent), 'owner')) end
  if work.state == 'running' then
    count('lost_leases')
    if redis.call('HINCRBY', work_key(id), 'deaths', 1) >= MAX_ATTEMPTS then return fail(id, work.parent, args.problem) end
  end
  enqueue(id, work.queue)
end

-- The code that began this work is gone, so it starts again under other code.
local function start_over(id)
  local work = fields(work_key(id), 'parent', 'parent_attempt')
  local is_wanted = not is_orphan(work)
  if work.parent then drop_work(id) end
  if is_wanted then
    redis.call('UNLINK', backlog_key(work.parent or id))
    enqueue(work.parent or id, 'long')
  end
end

local more, depths = false, redis.call('HGETALL', 'sg:depth')
for i = 1, #depths, 2 do
  local queue, version = depths[i], string.match(depths[i], '%.(.+)')
  if version and version ~= args.version and live_workers('long', version) == 0 then
    for _, head in ipairs(heads_of(queue)) do start_over(head.id) end
    more = true
  elseif redis.call('LLEN', QUEUE_PREFIX .. queue) == 0 and longest_wait(queue) > RESEND_MS then
    for _ = 1, math.min(tonumber(depths[i + 1]), AT_ONCE) do tickets[#tickets + 1] = queue end
  end
end

local due = redis.call('ZRANGEBYSCORE', 'sg:due', 0, now, 'LIMIT', 0, AT_ONCE)
for _, id in ipairs(due) do look_at(id) end
local books = redis.call('ZRANGEBYSCORE', 'sg:books-due', 0, now, 'LIMIT', 0, AT_ONCE)
for _, id in ipairs(books) do
  redis.call('ZREM', 'sg:books-due', id)
  wake_book(id, args.version)
end
redis.call('ZREMRANGEBYSCORE', 'sg:workers', 0, now)
return reply({more = more or #due == AT_ONCE or #books == AT_ONCE})
