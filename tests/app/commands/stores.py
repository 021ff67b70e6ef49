"""The store of `serve` with no front end and no workers, which starts in a moment."""

import subprocess
from contextlib import contextmanager, suppress

from redis import Redis, RedisError

from app.processes.embedded_store import embedded_store
from tests.services import COMMAND, PATIENCE, clean_environment, eventually


def await_answer(child, client):
    def answers():
        child.keep_alive()
        with suppress(RedisError):
            return client.ping()

    eventually(answers, pause=0.01)


@contextmanager
def running_store(directory):
    with embedded_store(directory, 100) as (child, url), Redis.from_url(url, retry=None) as client:
        try:
            child.start()
            await_answer(child, client)
            yield child, client
        finally:
            child.clear_away()


def contents(directory):
    with running_store(directory) as (_, client):
        return {key.decode(): client.get(key).decode() for key in client.scan_iter()}


def store_file(directory, ending):
    return max((directory / "appendonlydir").glob(f"*{ending}"))


def rewrite(directory, client):
    """Have the store replace its files, and wait until the old ones are gone."""
    old = store_file(directory, "base.rdb"), store_file(directory, "incr.aof")
    client.bgrewriteaof()
    eventually(lambda: not any(path.exists() for path in old))


def run_command(*arguments, **variables):
    environment = clean_environment() | variables
    return subprocess.run(
        [COMMAND, *arguments], capture_output=True, text=True, check=False, timeout=PATIENCE, env=environment
    )
