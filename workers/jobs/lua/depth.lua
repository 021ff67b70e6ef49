-- For each queue in use: its lane, how much work waits in it, and the longest wait so far in seconds.
-- keys: depth lines:quick lines:long

local depths, queues = redis.call('HGETALL', 'sg:depth'), {}
for i = 1, #depths, 2 do
  queues[#queues + 1] = {lane_of(depths[i]), tonumber(depths[i + 1]), longest_wait(depths[i]) / 1000}
end
return reply({queues = queues})
