-- Work that waits. In each queue every owner has a line, and the owner that has had the least of the workers' time
-- goes next: start-time fair queueing (Goyal, Vin and Cheng 1996). A Celery message is only a ticket for one turn.

local function line_key(queue, owner) return 'sg:line:' .. queue .. ':' .. owner end
local function owners_key(queue) return 'sg:lines:' .. queue end
local function lane_of(queue) return string.match(queue, '%a+') end  -- `long.VERSION` is in the lane `long`
local function worked_key(queue) return 'sg:worked:' .. lane_of(queue) end

local function leave_line(id, queue, owner)
  if redis.call('ZREM', line_key(queue, owner), id) == 0 then return end
  if redis.call('HINCRBY', 'sg:depth', queue, -1) <= 0 then redis.call('HDEL', 'sg:depth', queue) end
  if not exists(line_key(queue, owner)) then redis.call('SREM', owners_key(queue), owner) end
end

-- Work that comes back keeps its place in line.
local function enqueue(id, queue)
  local work = fields(work_key(id), 'owner', 'queue', 'place')
  local place = work.place or clock[1] * 1e6 + clock[2]
  if work.queue then leave_line(id, work.queue, work.owner) end
  redis.call('HSET', work_key(id), 'state', 'queued', 'queue', queue, 'sent_at', now, 'place', place)
  redis.call('ZREM', 'sg:due', id)
  redis.call('ZADD', line_key(queue, work.owner), place, id)
  redis.call('SADD', owners_key(queue), work.owner)
  redis.call('HINCRBY', 'sg:depth', queue, 1)
  tickets[#tickets + 1] = queue
end

-- The first in each owner's line, as {id, owner}.
local function heads_of(queue)
  local heads = {}
  for i, owner in ipairs(redis.call('SRANDMEMBER', owners_key(queue), AT_ONCE)) do
    heads[i] = {id = redis.call('ZRANGE', line_key(queue, owner), 0, 0)[1], owner = owner}
  end
  return heads
end

local function longest_wait(queue)
  local since = now
  for _, head in ipairs(heads_of(queue)) do
    since = math.min(since, tonumber(redis.call('HGET', work_key(head.id), 'sent_at') or now))
  end
  return now - since
end

-- Takes the next work off these queues of one lane; for one owner, the first of them goes first.
-- An owner that was idle starts level with the last one served, so that no one saves up time.
local function take_turn(queues)
  local worked, best = worked_key(queues[1]), nil
  local level = tonumber(redis.call('HGET', worked, 'level') or 0)
  for _, queue in ipairs(queues) do
    for _, head in ipairs(heads_of(queue)) do
      head.queue, head.start = queue, math.max(tonumber(redis.call('HGET', worked, head.owner) or 0), level)
      if not best or head.start < best.start then best = head end
    end
  end
  if not best then return nil end
  redis.call('HSET', worked, 'level', best.start, best.owner, best.start + 1)
  leave_line(best.id, best.queue, best.owner)
  return best.id
end

-- Counts the milliseconds since running work was last seen against its owner.
local function charge_time(id, work)
  redis.call('HSET', work_key(id), 'seen_at', now)
  redis.call('HINCRBY', worked_key(work.queue), work.owner, math.max(now - (work.seen_at or now), 0))
end
