"""Jobs: the Redis store, the cache, and the Celery workers that claim work from it."""
