"""The store as a worker uses it."""

import threading
from dataclasses import dataclass
from typing import Any

from redis import Redis, Sentinel
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError
from redis.retry import Retry

from workers.jobs import scripts
from workers.jobs.address import TIMEOUTS, sentinels_of
from workers.jobs.broker import Publisher
from workers.jobs.scripts import Reply, Text
from workers.settings import Settings

NO_RETRY = Retry(NoBackoff(), 0)


@dataclass(frozen=True)
class Work:
    """Work that this process has claimed."""

    payload: str
    parent_payload: str
    id: str
    attempt: int
    kind: str
    owner: str
    spent: float  # seconds of its budget, or of its parent's, that earlier steps used
    waited: float  # seconds in the queue
    parent: str | None = None
    request: str | None = None  # the id of the request that made it


def client_of(url: str, **options: Any) -> Any:
    options |= {"retry": NO_RETRY, **TIMEOUTS}
    if not (watched := sentinels_of(url)):
        return Redis.from_url(url, **options)
    sentinel = Sentinel(watched.addresses, sentinel_kwargs=watched.own_options | {"retry": NO_RETRY})
    return sentinel.master_for(watched.name, **watched.options | options)


class Store:
    """A worker's side of the store."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self._url = settings, settings.redis_url.get_secret_value()
        self.unsent: list[str] = []  # tickets that Celery could not be given
        self._publisher, self._publishing = Publisher(self._url), threading.Lock()
        self.reconnect()

    def reconnect(self) -> None:
        """With new connections, since the old ones may lead to a store that is no longer the primary."""
        self.redis, self.binary = client_of(self._url, decode_responses=True), client_of(self._url)

    def call(self, script: str, *texts: Text, **named: Any) -> Reply:
        operands = scripts.operands(script, named, texts)
        try:
            reply = scripts.reply_of(self.binary.evalsha(scripts.sha(script), *operands))
        except NoScriptError:
            reply = scripts.reply_of(self.binary.eval(scripts.source(script), *operands))
        if tickets := reply.get("tickets"):
            with self._publishing:
                if not self._publisher.send(tickets) and script != "sweep":
                    self.unsent += tickets
        return reply

    def on(self, work: Work, script: str, *texts: Text, **named: Any) -> Reply:
        """Call a script that acts only while this attempt holds the work."""
        return self.call(script, *texts, id=work.id, attempt=work.attempt, owner=work.owner, **named)
