-- Use a ticket: take the next work in turn under a lease. A ticket too many finds nothing to take.
-- The reply's texts are the work's payload and its parent's. ARGV[2] is the problem of an owner that stores too much.
-- keys: lines:{queues} depth due metrics expiring worked:quick worked:long

local function next_work()
  for _ = 1, AT_ONCE do
    local id = take_turn(args.queues)
    if not id then return nil end
    local work = fields(work_key(id), 'state', 'kind', 'owner', 'payload', 'version', 'parent', 'parent_attempt',
      'flight', 'spent', 'sent_at', 'queue', 'ending', 'outcome')
    if not is_orphan(work) then return id, work end
    drop_work(id)
  end
  tickets[1] = args.queues[1]
end

local id, work = next_work()
if not id then return reply({}) end
local whole = fields(work_key(work.parent or id), 'ceiling', 'request')
if whole.ceiling and bytes_of(work.owner, 'total') > tonumber(whole.ceiling) then
  fail(id, work.parent, ARGV[2])
  return reply({})
elseif work.ending then
  end_work(id, work.ending, work.outcome)
  return reply({})
end

if work.version ~= args.version then
  -- Other code made the cache key and any parts, so neither may meet this worker's results.
  leave_flight(id, work.flight)
  redis.call('HDEL', work_key(id), 'cache', 'flight', 'spent')
  redis.call('HSET', work_key(id), 'version', args.version)
  redis.call('UNLINK', parts_key(id))
  work.spent = nil
end

local attempt, waited = redis.call('HINCRBY', work_key(id), 'attempt', 1), math.max(now - work.sent_at, 0) / 1000
redis.call('HSET', work_key(id), 'state', 'running', 'worker', args.worker, 'seen_at', now)
observe('queue_wait_seconds', lane_of(work.queue), waited, 1)
redis.call('ZADD', 'sg:due', now + LEASE_MS, id)
local parent = {payload = ''}
if work.parent then
  redis.call('HSETNX', work_key(work.parent), 'parts_began', now)
  parent = fields(work_key(work.parent), 'payload', 'spent')
  work.spent = parent.spent + spent_on_parts(work.parent)
else
  change_jobs(id)
end
return reply({work = {id = id, attempt = attempt, kind = work.kind, owner = work.owner, parent = work.parent,
  spent = tonumber(work.spent or 0), waited = waited, request = whole.request}}, {work.payload, parent.payload})
