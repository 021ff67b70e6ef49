-- Forget an upload, unless it became a job after all.
-- keys: job:{id} batch:{id} ledger:{owner} expiring

if not exists(job_key(args.id)) then forget(args.owner, batch_key(args.id)) end
return reply({})
