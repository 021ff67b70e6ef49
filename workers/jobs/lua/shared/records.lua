-- What every script starts from: its arguments, the store's clock, and its reply.
-- A script gets one JSON object, `args`, and then any long texts. docs/architecture.md describes the records.
-- The store runs one script at a time, so each takes at most AT_ONCE records, or about BYTES_AT_ONCE of them.

local args = cjson.decode(ARGV[1])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local tickets = {}  -- the queues that have gained work, which the caller tells Celery

local function job_key(id) return 'sg:job:' .. id end
local function work_key(id) return 'sg:work:' .. id end
local function jobs_key(id) return 'sg:jobs-of:' .. id end
local function parts_key(id) return 'sg:parts:' .. id end
local function backlog_key(id) return 'sg:backlog:' .. id end
local function batch_key(id) return 'sg:batch:' .. id end
local function surface_key(id) return 'sg:surface:' .. id end
local function open_key(owner) return 'sg:open:' .. owner end
local function flight_key(key) return 'sg:flight:' .. key end
local function idempotency_key(key) return 'sg:idempotency:' .. key end

local function fields(key, ...)
  local names, found = {...}, {}
  for i, value in ipairs(redis.call('HMGET', key, ...)) do found[names[i]] = value or nil end
  return found
end

local function exists(key) return redis.call('EXISTS', key) == 1 end

-- Long texts go beside the JSON, since escaping them would hold up the store.
local function reply(found, texts)
  found.tickets = tickets[1] and tickets
  return {cjson.encode(found), unpack(texts or {})}
end

-- A list's entries from one position to another, or as many of them as one call may take.
local function entries_of(key, first, last)
  local entries, bytes = {}, 0
  for position = first, math.min(last, first + AT_ONCE - 1) do
    entries[#entries + 1] = redis.call('LINDEX', key, position)
    bytes = bytes + #entries[#entries]
    if bytes > BYTES_AT_ONCE then break end
  end
  return entries
end

local function count(name, label, amount, bucket)
  redis.call('HINCRBYFLOAT', METRICS, name .. '|' .. (label or '') .. '|' .. (bucket or ''), amount or 1)
end

local function observe(name, label, seconds, times)
  local bucket = 1
  while SECONDS_BUCKETS[bucket] and seconds > SECONDS_BUCKETS[bucket] * times do bucket = bucket + 1 end
  count(name, label, times, bucket)
  count(name, label, seconds, 'sum')
end

-- Each entry is {method, prices, their seconds in all, how many did not converge}.
local function count_prices(entries)
  for _, entry in ipairs(entries or {}) do
    observe('pricing_seconds', entry[1], entry[3], entry[2])
    if entry[4] > 0 then count('unconverged_results', entry[1], entry[4]) end
  end
end

local function live_workers(role, version)
  local alive = 0
  for _, name in ipairs(redis.call('ZRANGEBYSCORE', 'sg:workers', now, '+inf')) do
    if string.find(name, role .. ' ' .. version, 1, true) == 1 then alive = alive + 1 end
  end
  return alive
end
