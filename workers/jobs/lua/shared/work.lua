-- A job is what a client sees. Work is one computation; identical jobs in flight share theirs.

local function change_job(id, ...)
  redis.call('HSET', job_key(id), ...)
  redis.call('HINCRBY', job_key(id), 'revision', 1)
  redis.call('PUBLISH', CHANGES, id)
end

-- Where very many jobs share the work, each hears only some of its progress.
local function change_jobs(work_id, ...)
  for _, id in ipairs(redis.call('SRANDMEMBER', jobs_key(work_id), AT_ONCE)) do change_job(id, 'status', 'running', ...) end
end

-- `outcome` is the result of a job that is done, or the problem of one that failed.
local function end_job(id, status, outcome)
  local job = fields(job_key(id), 'owner', 'retention')
  if status == 'done' then redis.call('HSET', job_key(id), 'progress', 1, 'result', outcome) end
  if status == 'failed' then redis.call('HSET', job_key(id), 'problem', outcome) end
  change_job(id, 'status', status, 'finished_at', now)
  resize(job.owner, job_key(id), JOB_OVERHEAD + #outcome)
  expire(job.owner, job_key(id), job.retention)
  if exists(batch_key(id)) then expire(job.owner, batch_key(id), job.retention) end
  redis.call('SREM', open_key(job.owner), id)
  redis.call('PUBLISH', CHANGES, ENDING .. id)
  count('jobs', status)
end

local function leave_flight(id, flight)
  if flight and redis.call('GET', flight_key(flight)) == id then redis.call('DEL', flight_key(flight)) end
end

-- Parts of dropped work find their parent gone when they next call, and drop themselves.
local function drop_work(id)
  local work = fields(work_key(id), 'flight', 'state', 'queue', 'owner')
  leave_flight(id, work.flight)
  if work.state == 'queued' and work.owner then leave_line(id, work.queue, work.owner) end
  redis.call('UNLINK', work_key(id), jobs_key(id), backlog_key(id), parts_key(id))
  redis.call('ZREM', 'sg:due', id)
end

-- Jobs that are too many to end at once stay with the work, which is queued again with its outcome.
local function end_work(id, status, outcome)
  local most = math.min(math.ceil(BYTES_AT_ONCE / #outcome), AT_ONCE)
  for _, job in ipairs(redis.call('SPOP', jobs_key(id), most)) do end_job(job, status, outcome) end
  if not exists(jobs_key(id)) then return drop_work(id) end
  leave_flight(id, redis.call('HGET', work_key(id), 'flight'))
  redis.call('HSET', work_key(id), 'ending', status, 'outcome', outcome)
  enqueue(id, 'quick')
end

local function is_orphan(work)
  if not work.parent then return false end
  local parent = fields(work_key(work.parent), 'state', 'attempt')
  return parent.state ~= 'waiting' or parent.attempt ~= work.parent_attempt
end

-- The work, if the caller's attempt still holds it.
local function held(id, attempt)
  local work = fields(work_key(id), 'state', 'attempt', 'parent', 'parent_attempt', 'slot', 'weight', 'queue', 'cache',
    'book', 'version', 'owner', 'seen_at')
  if work.state ~= 'running' or tonumber(work.attempt) ~= attempt then return nil end
  charge_time(id, work)
  if is_orphan(work) then
    drop_work(id)
    return nil
  end
  return work
end

-- Parts are queued a few at a time, so that two large jobs of one owner take turns.
local function release_parts(id)
  local parent = fields(work_key(id), 'attempt', 'version', 'pending', 'owner')
  local under_way = parent.pending - redis.call('LLEN', backlog_key(id))
  local room = math.min(PARTS_PER_WORKER * math.max(live_workers('long', parent.version), 2) - under_way, AT_ONCE)
  for _, text in ipairs(room > 0 and redis.call('LPOP', backlog_key(id), room) or {}) do
    local part = cjson.decode(text)
    local child = id .. '.' .. parent.attempt .. '.' .. part.slot
    redis.call('HSET', work_key(child), 'format', FORMAT, 'kind', part.kind, 'payload', part.payload, 'slot', part.slot,
      'weight', part.weight, 'parent', id, 'parent_attempt', parent.attempt, 'version', parent.version,
      'owner', parent.owner)
    enqueue(child, 'long.' .. parent.version)
  end
end

-- What a step's parts have cost their parent's budget: the time since the first began, but no more than the
-- finished ones' computing can be charged. So the wait for a dead worker's lease, or for the store, costs nothing.
local function spent_on_parts(id)
  local work = fields(work_key(id), 'parts_began', 'chargeable')
  return math.min((now - work.parts_began) / 1000, tonumber(work.chargeable or 0))
end

-- The job that `args.idempotency` made, if it still exists, and the fingerprint of its request.
local function replayed()
  local entry = args.idempotency and redis.call('GET', idempotency_key(args.idempotency))
  local fingerprint, id = string.match(entry or '', '(%S+) (%S+)')
  if id and exists(job_key(id)) then return id, fingerprint end
end
