-- Whether the store takes new work, and how many workers are alive. It writes nothing, but does not promise so:
-- the store therefore refuses it whenever it would refuse a write.
-- keys: full workers

refuse_if_full()
return reply({workers = live_workers('long', '')})
