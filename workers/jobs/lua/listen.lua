-- Note that a node takes messages. This is a script so that a full store allows it.
-- keys: listening:{node}

redis.call('SET', KEYS[1], 1, 'PX', ALIVE_MS)
return reply({})
