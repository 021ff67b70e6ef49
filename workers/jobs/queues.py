"""The two queues, and the Celery task that their messages call."""

TASK = "strikegrid.work"  # its one argument is the name of a queue that has work
QUEUE_PREFIX = "sg:queue:"
QUICK, LONG = "quick", "long"
QUICK_SECONDS = 0.1


def queue_for(seconds: float) -> str:
    """For work that is expected to take this long."""
    return QUICK if seconds < QUICK_SECONDS else LONG
