-- Hand work back unfinished, at no cost to its attempts.

local work = held(args.id, args.attempt)
if work then enqueue(args.id, args.queue or work.queue) end
return reply({})
