"""The Celery application. It only carries tickets: lines, leases and results live in the store."""

import ssl
from collections.abc import Iterable
from typing import Any
from urllib.parse import parse_qs, quote, urlsplit

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from workers.jobs.address import STORE_TIMEOUT, TIMEOUTS, Sentinels, sentinels_of
from workers.jobs.queues import LONG, QUEUE_PREFIX, TASK

CHECKS_CERTIFICATE = {"ssl_cert_reqs": ssl.CERT_REQUIRED}


def _at_server(url: str) -> dict[str, Any]:
    """redis-py's spelling of a store's address, in Celery's."""
    parts = urlsplit(url)
    if parts.scheme == "unix":
        database = parse_qs(parts.query).get("db", ["0"])[0]
        return {"broker_url": f"redis+socket://{parts.netloc}{parts.path}?virtual_host={database}"}
    checks_certificate = parts.scheme == "rediss" and "ssl_cert_reqs" not in url
    return {"broker_url": url, "broker_use_ssl": CHECKS_CERTIFICATE if checks_certificate else None}


def _through(sentinels: Sentinels) -> dict[str, Any]:
    options = sentinels.options
    user = ":".join(quote(options.get(part, ""), safe="") for part in ("username", "password"))
    servers = (f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in sentinels.addresses)
    tls = {name: value for name, value in options.items() if name.startswith("ssl_")}
    return {
        "broker_url": ";".join(f"sentinel://{user}@{server}/{options['db']}" for server in servers),
        "broker_use_ssl": CHECKS_CERTIFICATE | tls if "ssl" in options else None,
    }


def make_celery(url: str) -> Celery:
    celery, sentinels = Celery("strikegrid", set_as_current=False, fixups=[]), sentinels_of(url)
    transport = {
        **TIMEOUTS,
        **({"master_name": sentinels.name, "sentinel_kwargs": sentinels.own_options} if sentinels else {}),
        "health_check_interval": STORE_TIMEOUT,  # after which a worker gives up on a primary that has gone silent
        "priority_steps": [0],
        "max_retries": 0,
        "ack_emulation": False,  # leases do this better
    }
    celery.conf.update(
        _through(sentinels) if sentinels else _at_server(url),
        broker_transport_options=transport,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        accept_content=["json"],
        task_ignore_result=True,
        task_default_queue=QUEUE_PREFIX + LONG,
        # Late acks crashed a busy worker when Redis restarted, and redelivered a fatal job for ever.
        task_acks_late=False,
        worker_prefetch_multiplier=1,
        worker_disable_prefetch=True,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_proc_alive_timeout=60,
    )
    return celery


class Publisher:
    """Tells Celery of queued work, on a connection that it keeps. One thread at a time may use it."""

    def __init__(self, url: str) -> None:
        self._celery = make_celery(url)
        self._producer: Any = None

    def send(self, tickets: Iterable[str]) -> bool:
        """One message for each entry, which names a queue. False if some were lost; the sweep replaces those."""
        queues = list(tickets)
        for _ in range(2):  # the connection may be to a store that has since restarted
            try:
                self._send(queues)
            except (KombuError, RedisError, OSError):
                self.close()
            else:
                return True
        return False

    def _send(self, queues: list[str]) -> None:
        while queues:
            self._producer = self._producer or self._celery.amqp.Producer(self._celery.connection_for_write())
            queue = queues[-1]
            self._celery.send_task(
                TASK, [queue], queue=QUEUE_PREFIX + queue, producer=self._producer, retry=False, ignore_result=True
            )
            queues.pop()

    def close(self) -> None:
        if producer := self._producer:
            self._producer = None
            producer.connection.collect()
