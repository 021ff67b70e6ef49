-- Make a job, from the cache or on shared or new work. ARGV[2] is the payload.
-- keys: job:{id} work:{id} jobs-of:{id} batch:{id} cache:{cache} flight:{flight} idempotency:{idempotency} open:{owner}
-- keys: ledger:{owner} line:{queue}:{owner} lines:{queue} depth due expiring full metrics

local earlier, fingerprint = replayed()
if earlier then return reply({id = earlier, conflict = fingerprint ~= args.fingerprint}) end

local result = args.cache and cached(args.cache, args.budget)
if result and args.needs_no_job then return reply({}, {result}) end
refuse_if_full()
if not result and redis.call('SCARD', open_key(args.owner)) >= args.most_open then return reply({crowded = true}) end
local bytes = JOB_OVERHEAD + #(result or ARGV[2])
if lacks_room(bytes) then return reply({over_quota = true}) end

local id = args.id
if args.kind == 'batch' or args.kind == 'calibration' then
  if not exists(batch_key(id)) then return redis.error_reply('ERR the upload has gone') end
  persist(args.owner, batch_key(id))
end
redis.call('HSET', job_key(id), 'format', FORMAT, 'kind', args.kind, 'owner', args.owner, 'status', 'queued',
  'progress', 0, 'revision', 0, 'created_at', now, 'retention', args.retention)
resize(args.owner, job_key(id), bytes)
if args.label then redis.call('HSET', job_key(id), 'label', args.label) end
if args.idempotency then
  redis.call('SET', idempotency_key(args.idempotency), args.fingerprint .. ' ' .. id, 'EX', args.retention)
  redis.call('HSET', job_key(id), 'idempotency', args.idempotency)
end
if result then
  redis.call('HSET', job_key(id), 'cached', 1)
  end_job(id, 'done', result)
  return reply({id = id})
end

local work = args.flight and redis.call('GET', flight_key(args.flight))
if work then
  local sibling = fields(job_key(redis.call('SRANDMEMBER', jobs_key(work))), 'status', 'progress', 'estimate')
  redis.call('HSET', job_key(id), 'status', sibling.status, 'progress', sibling.progress, 'estimate', sibling.estimate or '')
else
  work = id
  redis.call('HSET', work_key(work), 'format', FORMAT, 'kind', args.kind, 'owner', args.owner, 'payload', ARGV[2],
    'version', args.version, 'request', args.request or '')
  if args.ceiling then redis.call('HSET', work_key(work), 'ceiling', args.ceiling) end
  if args.flight then
    redis.call('HSET', work_key(work), 'flight', args.flight, 'cache', args.cache)
    redis.call('SET', flight_key(args.flight), work)
  end
  enqueue(work, args.queue)
end
redis.call('HSET', job_key(id), 'work', work)
redis.call('SADD', jobs_key(work), id)
redis.call('SADD', open_key(args.owner), id)
return reply({id = id})
