-- Forget some of what is past its time, and note whether the store is full.
-- keys: expiring litter cached cached-bytes full

local more = forget_expired()
local holder = redis.call('ZRANGEBYSCORE', 'sg:litter', 0, now, 'LIMIT', 0, 1)[1]
if holder then unhold(holder) end
local old = redis.call('ZRANGEBYSCORE', 'sg:cached', 0, now - args.cache_ms, 'LIMIT', 0, AT_ONCE)
for _, key in ipairs(old) do uncache(key) end

-- The cache goes first. After that new work is refused, so that work in hand has room to end.
local bytes = tonumber(redis.call('GET', 'sg:cached-bytes') or 0)
if not args.is_full then
  redis.call('DEL', 'sg:full')
elseif bytes <= FULL_CACHE_BYTES then
  redis.call('SET', 'sg:full', 1, 'PX', ALIVE_MS)
end
more = trim_cache(bytes, args.is_full and FULL_CACHE_BYTES or args.cache_bytes) or more
return reply({more = more or holder ~= nil or #old == AT_ONCE})
