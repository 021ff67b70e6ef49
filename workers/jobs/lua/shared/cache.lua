-- The cache of results. An entry is "<the largest budget it answers> <result>".

local function cache_key(key) return 'sg:cache:' .. key end

local function cached(key, budget)
  local entry = redis.call('GET', cache_key(key))
  local gap = entry and string.find(entry, ' ', 1, true)
  if not gap or budget > tonumber(string.sub(entry, 1, gap - 1)) then return nil end
  count('cache_hits')
  return string.sub(entry, gap + 1)
end

local function uncache(key)
  local size = redis.call('STRLEN', cache_key(key))
  redis.call('DEL', cache_key(key))
  redis.call('ZREM', 'sg:cached', key)
  return redis.call('INCRBY', 'sg:cached-bytes', size > 0 and -size - CACHE_OVERHEAD or 0)
end

-- Drops the oldest entries. Returns whether more must go.
local function trim_cache(bytes, most)
  for _ = 1, AT_ONCE do
    if bytes <= most then return false end
    local oldest = redis.call('ZRANGE', 'sg:cached', 0, 0)[1]
    if oldest then bytes = uncache(oldest) else bytes = 0 redis.call('DEL', 'sg:cached-bytes') end
  end
  return true
end

local function cache(key, budget, result, most_bytes)
  local entry = budget .. ' ' .. result
  if exists(cache_key(key)) then uncache(key) end
  if #entry > most_bytes then return end
  redis.call('SET', cache_key(key), entry)
  redis.call('ZADD', 'sg:cached', now, key)
  trim_cache(redis.call('INCRBY', 'sg:cached-bytes', #entry + CACHE_OVERHEAD), most_bytes)
end
