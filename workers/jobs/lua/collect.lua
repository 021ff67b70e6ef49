-- The record of a job whose id no client knows. Once it has ended, no one else will ask for it.
-- keys: job:{id} ledger:{owner} expiring

local record = redis.call('HGETALL', job_key(args.id))
if redis.call('HEXISTS', job_key(args.id), 'finished_at') == 1 then forget(args.owner, job_key(args.id)) end
return reply({}, record)
