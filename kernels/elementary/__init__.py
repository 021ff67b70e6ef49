"""exp, log and the normal distribution, written without branches or calls so that loops vectorise."""
