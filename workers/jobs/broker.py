"""The Celery application. It only carries ids: claims, leases and results live in the store."""

import ssl
from urllib.parse import parse_qs, urlsplit

from celery import Celery

from workers.jobs.queues import LONG, QUEUE_PREFIX
from workers.jobs.scripts import STORE_TIMEOUT


def _broker_url(url: str) -> str:
    """redis-py's spelling of a store's address, in Celery's."""
    parts = urlsplit(url)
    if parts.scheme != "unix":
        return url
    return f"redis+socket://{parts.netloc}{parts.path}?virtual_host={parse_qs(parts.query).get('db', ['0'])[0]}"


def make_celery(url: str) -> Celery:
    celery = Celery("strikegrid", set_as_current=False, fixups=[])
    checks_certificate = url.startswith("rediss:") and "ssl_cert_reqs" not in url
    celery.conf.update(
        broker_url=_broker_url(url),
        broker_use_ssl={"ssl_cert_reqs": ssl.CERT_REQUIRED} if checks_certificate else None,
        broker_transport_options={
            "socket_timeout": STORE_TIMEOUT,
            "priority_steps": [0],
            "max_retries": 0,
            "ack_emulation": False,  # leases do this better
        },
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        accept_content=["json"],
        task_ignore_result=True,
        task_default_queue=QUEUE_PREFIX + LONG,
        # Late acks crashed a busy worker when Redis restarted, and redelivered a fatal job for ever.
        task_acks_late=False,
        worker_prefetch_multiplier=1,
        worker_disable_prefetch=True,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_proc_alive_timeout=60,
    )
    return celery
