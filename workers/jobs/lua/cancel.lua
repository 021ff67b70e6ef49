-- Cancel a job, and return its record. Its work stops only when no other job shares it.
-- With `forget`, the job then goes, and so does what it stores.
-- keys: job:{id} batch:{id} work:{id} jobs-of:{id} parts:{id} backlog:{id} surface:{surface} open:{owner} ledger:{owner}
-- keys: expiring due depth metrics

local job = fields(job_key(args.id), 'owner', 'work', 'finished_at', 'idempotency')
if job.owner ~= args.owner then return reply({}) end
if not job.finished_at then
  end_job(args.id, 'cancelled', '')
  redis.call('SREM', jobs_key(job.work), args.id)
  if not exists(jobs_key(job.work)) then drop_work(job.work) end
end
local record = redis.call('HGETALL', job_key(args.id))
if args.forget then
  for _, key in ipairs({job_key(args.id), batch_key(args.id), surface_key(args.surface)}) do forget(job.owner, key) end
  if job.idempotency then redis.call('DEL', idempotency_key(job.idempotency)) end
end
return reply({}, record)
