-- Count an upload against its owner before it is written. It expires unless it becomes a job.
-- keys: batch:{id} idempotency:{idempotency} ledger:{owner} expiring full

if replayed() then return reply({replayed = true}) end
refuse_if_full()
if lacks_room(args.bytes) then return reply({over_quota = true}) end
resize(args.owner, batch_key(args.id), args.bytes)
expire(args.owner, batch_key(args.id), args.seconds)
return reply({})
