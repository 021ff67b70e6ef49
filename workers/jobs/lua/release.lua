-- Hand work back unfinished, at no cost to its attempts.
-- keys: work:{id} due depth lines:quick lines:long worked:quick worked:long

local work = held(args.id, args.attempt)
if work then enqueue(args.id, args.queue or work.queue) end
return reply({})
