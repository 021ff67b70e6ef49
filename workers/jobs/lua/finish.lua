-- End work with a result or a problem, ARGV[2]. The last part to finish queues its parent's next step.

local id = args.id
local work = held(id, args.attempt)
if not work then return reply({}) end

if args.failed then
  fail(id, work.parent, ARGV[2])
elseif not work.parent then
  if work.cache and args.answers then cache(work.cache, args.answers, ARGV[2], args.cache_bytes) end
  end_work(id, 'done', 'progress', 1, 'result', ARGV[2])
else
  drop_work(id)
  local key = work_key(work.parent)
  redis.call('HSET', parts_key(work.parent), work.slot, ARGV[2])
  change_jobs(work.parent, 'progress', redis.call('HINCRBYFLOAT', key, 'progress', work.weight))
  if redis.call('HINCRBY', key, 'pending', -1) > 0 then
    release_parts(work.parent, 1)
  else
    local parent = fields(key, 'parts_began', 'version')
    redis.call('HINCRBYFLOAT', key, 'spent', (now - parent.parts_began) / 1000)
    enqueue(work.parent, 'long.' .. parent.version)
  end
end
return reply({})
