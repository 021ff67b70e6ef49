-- Cancel a job. Its work stops only when no other job shares it.

local job = fields(job_key(args.id), 'owner', 'work', 'finished_at')
if job.owner == args.owner and not job.finished_at then
  end_job(args.id, 'cancelled')
  redis.call('SREM', jobs_key(job.work), args.id)
  if redis.call('EXISTS', jobs_key(job.work)) == 0 then drop_work(job.work) end
end
return reply({})
