-- The record of a job whose id no client knows. Once it has ended, no one else will ask for it.

local found, record = redis.call('HGETALL', job_key(args.id)), {}
for i = 1, #found, 2 do record[found[i]] = found[i + 1] end
if record.finished_at then redis.call('DEL', job_key(args.id)) end
return reply(record)
