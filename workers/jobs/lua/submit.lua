-- Make a job, from the cache or on shared or new work. ARGV[2] is the payload.

local replayed = args.idempotency and redis.call('GET', 'sg:idempotency:' .. args.idempotency)
if replayed then
  local fingerprint, id = string.match(replayed, '(%S+) (%S+)')
  if redis.call('EXISTS', job_key(id)) == 1 then
    return reply({id = id, conflict = fingerprint ~= args.fingerprint})
  end
end

local result = args.cache and cached(args.cache, args.budget)
if result and args.needs_no_job then return reply({result = result}) end
refuse_if_full()
if not result and redis.call('SCARD', open_key(args.owner)) >= args.most_open then return reply({crowded = true}) end

local id = args.id
redis.call('HSET', job_key(id), 'format', FORMAT, 'kind', args.kind, 'owner', args.owner, 'status', 'queued',
  'progress', 0, 'revision', 0, 'created_at', now, 'retention', args.retention)
redis.call('PERSIST', batch_key(id))  -- an upload expires unless it becomes a job
if args.label then redis.call('HSET', job_key(id), 'label', args.label) end
if args.idempotency then
  redis.call('SET', 'sg:idempotency:' .. args.idempotency, args.fingerprint .. ' ' .. id, 'EX', args.retention)
end
if result then
  end_job(id, 'done', 'progress', 1, 'result', result, 'cached', 1)
  return reply({id = id})
end

local work = args.flight and redis.call('GET', flight_key(args.flight))
if work then
  local sibling = fields(job_key(redis.call('SRANDMEMBER', jobs_key(work))), 'status', 'progress', 'estimate')
  redis.call('HSET', job_key(id), 'status', sibling.status, 'progress', sibling.progress, 'estimate', sibling.estimate or '')
else
  work = id
  redis.call('HSET', work_key(work), 'format', FORMAT, 'kind', args.kind, 'owner', args.owner, 'payload', ARGV[2],
    'version', args.version)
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
