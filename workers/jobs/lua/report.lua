-- Pass on progress, and learn whether the work is still wanted.
-- keys: work:{id} jobs-of:{id} job:{id} worked:quick worked:long

local work = held(args.id, args.attempt)
if work and not work.parent and args.progress then
  local before = tonumber(redis.call('HGET', work_key(args.id), 'progress') or 0)
  local progress = math.max(args.progress, before)  -- a second attempt starts again from nothing
  redis.call('HSET', work_key(args.id), 'progress', progress)
  change_jobs(args.id, 'progress', progress, 'estimate', args.estimate or '')
end
return reply({held = work ~= nil})
