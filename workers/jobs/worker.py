"""A Celery worker: a pool of processes that take tickets from some queues and hand them to their `Runner`."""

import os
import sys
from contextlib import suppress
from typing import Any

from celery import bootsteps, signals
from redis import RedisError

from workers.jobs.broker import make_celery
from workers.jobs.identity import code_version, new_id
from workers.jobs.queues import LONG, QUEUE_PREFIX, QUICK, TASK
from workers.jobs.runner import Runner
from workers.jobs.store import Store
from workers.settings import Settings
from workers.warm_up import load_when_compiled

# Pool processes may be spawned rather than forked, and then know only their environment.
ROLE_VARIABLE = "STRIKEGRID_WORKER_ROLE"
LEAVING_SECONDS = 600
LISTENING_SECONDS = 0.5

settings = Settings()
celery = make_celery(settings.redis_url.get_secret_value())
celery.conf.imports = [__name__]
_runners: list[Runner] = []


def _role() -> list[str]:
    """The worker's queue and its node's name."""
    return os.environ[ROLE_VARIABLE].split()


def _start_runner(**_: Any) -> None:
    queue, node = _role()
    _runners.append(Runner(Store(settings), queue, node))
    load_when_compiled()


def _hand_back(**_: Any) -> None:
    """On SIGTERM: the pool's processes see this at their next heartbeat, and requeue their work."""
    with suppress(RedisError, OSError):
        Store(settings).redis.set(f"sg:leaving:{_role()[1]}", 1, ex=LEAVING_SECONDS)


class Listening(bootsteps.StartStopStep):  # type: ignore[misc]
    """Tells the store that this node takes messages, for as long as Celery's own loop does so.

    The pool's processes have heartbeats even while that loop is failing, and must not count as alive then.
    """

    requires = ("celery.worker.consumer.tasks:Tasks",)
    timer: Any = None

    def start(self, consumer: Any) -> None:
        self._store = Store(settings)
        self.timer = consumer.timer.call_repeatedly(LISTENING_SECONDS, self._say_so)

    def _say_so(self) -> None:
        try:
            self._store.call("listen", node=_role()[1])
        except (RedisError, OSError):
            self._store.reconnect()

    def stop(self, consumer: Any) -> None:
        if self.timer:
            self.timer.cancel()


def work(queue: str) -> None:
    _runners[0].run(queue)


celery.steps["consumer"].add(Listening)
celery.task(name=TASK)(work)
signals.worker_process_init.connect(_start_runner)
signals.worker_shutting_down.connect(_hand_back)
signals.setup_logging.connect(lambda **_: None, weak=False)  # ours stays as it is


def run_worker(queue: str, processes: int) -> None:
    """A long worker takes quick work too when it is idle; a quick worker takes nothing else."""
    node = new_id()[:8]
    os.environ[ROLE_VARIABLE] = f"{queue} {node}"
    queues = [QUICK] if queue == QUICK else [QUICK, LONG, f"{LONG}.{code_version()}"]
    with open(os.devnull, "w") as nowhere:  # Celery would print a farewell among the log's JSON lines
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
    celery.Worker(
        hostname=f"{queue}@{node}",
        queues=[QUEUE_PREFIX + name for name in queues],
        concurrency=processes,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    ).start()
