-- What each owner stores. Its ledger has the bytes of each record, by the record's key, and their `total`.

local function ledger_key(owner) return 'sg:ledger:' .. owner end
local function bytes_of(owner, key) return tonumber(redis.call('HGET', ledger_key(owner), key) or 0) end

local function resize(owner, key, bytes)
  local growth = bytes - bytes_of(owner, key)
  if growth == 0 then return end
  redis.call('HINCRBY', ledger_key(owner), 'total', growth)
  if bytes > 0 then redis.call('HSET', ledger_key(owner), key, bytes) else redis.call('HDEL', ledger_key(owner), key) end
end

-- Records of format 1 are in no ledger, so more may leave a list than was seen to enter it.
local function grow(owner, key, bytes) resize(owner, key, math.max(bytes_of(owner, key) + bytes, 0)) end

local function expire(owner, key, seconds)
  redis.call('EXPIRE', key, seconds)
  redis.call('ZADD', 'sg:expiring', now + 1000 * seconds, owner .. ' ' .. key)
end

local function persist(owner, key)
  redis.call('PERSIST', key)
  redis.call('ZREM', 'sg:expiring', owner .. ' ' .. key)
end

local function forget(owner, key)
  redis.call('UNLINK', key)
  redis.call('ZREM', 'sg:expiring', owner .. ' ' .. key)
  resize(owner, key, 0)
end

-- Returns whether there may be more.
local function forget_expired()
  local expired = redis.call('ZRANGEBYSCORE', 'sg:expiring', 0, now, 'LIMIT', 0, AT_ONCE)
  for _, entry in ipairs(expired) do forget(string.match(entry, '(%S*) (%S+)')) end
  return #expired == AT_ONCE
end

local function refuse_if_full()
  if exists('sg:full') then error(redis.error_reply('OOM the store is nearly full')) end
end

-- Whether this many more bytes would take `args.owner` past `args.quota`.
local function lacks_room(bytes)
  if not args.quota or bytes <= 0 or bytes_of(args.owner, 'total') + bytes <= args.quota then return false end
  forget_expired()
  return bytes_of(args.owner, 'total') + bytes > args.quota
end
