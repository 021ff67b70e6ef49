-- Go on telling a market's books that it has changed.
-- keys: ledger:{owner} line:quick:{owner} line:long:{owner} lines:quick lines:long revaluations depth due

return reply({holders = tell_holders(args.holders)})
