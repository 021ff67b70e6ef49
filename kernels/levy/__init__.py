"""Laws of the log return, given by their cumulant functions."""
