-- Take some of a holder's entries out of the index, if they are litter.
-- keys: channels:{holder} litter

return reply({more = redis.call('ZSCORE', 'sg:litter', args.holder) and unhold(args.holder)})
