-- Put work to sleep until its parts, ARGV[3] on, are done. No worker waits for them.
-- ARGV[2] is any parts that it has done itself.
-- keys: work:{id} parts:{id} backlog:{id} due depth workers worked:quick worked:long

local id = args.id
if not held(id, args.attempt) then return reply({}) end

redis.call('HSET', work_key(id), 'state', 'waiting', 'pending', #ARGV - 2, 'spent', args.spent)
redis.call('HDEL', work_key(id), 'parts_began', 'chargeable')
redis.call('ZREM', 'sg:due', id)
if ARGV[2] ~= '' then redis.call('HSET', parts_key(id), 'own.' .. args.attempt, ARGV[2]) end
for first = 3, #ARGV, AT_ONCE do
  redis.call('RPUSH', backlog_key(id), unpack(ARGV, first, math.min(first + AT_ONCE - 1, #ARGV)))
end
release_parts(id)
return reply({})
