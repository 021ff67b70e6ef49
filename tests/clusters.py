"""A cluster of real processes on loopback: a store with a password, front ends and workers."""

import asyncio
import signal
import socket
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families
from redis import Redis, RedisError

from app.processes.embedded_store import store_command
from tests.services import COMMAND, PATIENCE, Node, eventually

PASSWORD = "a-store-password"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class FrontEnd(Node):
    def __init__(self, folder, port=0, command=(COMMAND, "api"), **settings):
        super().__init__(folder, *command, "--port", str(port), **settings)
        self.port = int(self.said(r"listening on \S+:(\d+)")[1])
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = httpx.Client(base_url=self.url, timeout=PATIENCE, trust_env=False)

    def stop(self, how=signal.SIGINT):
        self.client.close()
        return super().stop(how)


class Cluster(ExitStack):
    def __init__(self, folder, **settings):
        super().__init__()
        self.folder, self.port = Path(folder), free_port()
        self.settings = {"redis_url": f"redis://:{PASSWORD}@127.0.0.1:{self.port}/0", **settings}
        self.redis = Redis.from_url(
            self.settings["redis_url"], decode_responses=True, encoding_errors="replace", retry=None
        )
        self.fronts, self.workers, self.escaped = [], [], 0
        self._stores = self.enter_context(ExitStack())  # stopped last
        self.start_store()

    def start_store(self):
        options = "--bind", "127.0.0.1", "--port", str(self.port), "--requirepass", PASSWORD
        self.store = self._stores.enter_context(Node(self.folder, *store_command(self.folder, *options)))

        def answers():
            with suppress(RedisError):
                return self.redis.ping()

        eventually(answers)

    def add_front(self, port=0, **settings):
        self.fronts.append(self.enter_context(FrontEnd(self.folder, port, **self.settings | settings)))
        return self.fronts[-1]

    def add_worker(self, processes=1, command=(COMMAND,), **settings):
        node = Node(self.folder, *command, "worker", "--workers", str(processes), **self.settings | settings)
        self.workers.append(self.enter_context(node))
        return node

    def await_workers(self):
        """Until each node's long and quick processes have a heartbeat."""

        def beating():
            pids = {int(name.rpartition(".")[2]) for name in self.redis.zrange("sg:workers", 0, -1)}
            return all(len(pids & {process.pid for process in node.family()}) >= 2 for node in self.workers)

        eventually(beating, pause=0.2)

    def running(self, job=""):
        """The process at each piece of work under way, for this job or any, by the work's id."""
        found = {}
        for work in self.redis.zrange("sg:due", 0, -1):
            state, worker = self.redis.hmget(f"sg:work:{work}", "state", "worker")
            if work.startswith(job) and state == "running":
                with suppress(psutil.Error):
                    found[work] = psutil.Process(int(worker.rpartition(".")[2]))
        return found

    def caught(self, route, body, part=""):
        """A new job, and by its work's id a process that is frozen in the middle of it, or of a part if `part` is ".".

        A job that ends before it is caught is submitted again, and counted in `escaped`.
        """
        client = self.fronts[0].client
        job = client.post(route, json=body).json()

        def freeze():
            nonlocal job
            for work, process in self.running(job["id"] + part).items():
                process.suspend()
                eventually(lambda process=process: process.status() == psutil.STATUS_STOPPED, pause=0.001)
                if self.running(work).get(work) == process:
                    return job, {work: process}
                process.resume()
            if self.redis.hget(f"sg:job:{job['id']}", "status") == "done":
                job, self.escaped = client.post(route, json=body).json(), self.escaped + 1
            return None

        return eventually(freeze, pause=0.005)

    def node_of(self, process):
        return next(node for node in self.workers if process in node.family())

    def kill_worker(self, node):
        node.stop(signal.SIGKILL)
        self.workers.remove(node)
        self.add_worker()

    def kill_front(self, front):
        front.stop(signal.SIGKILL)
        self.fronts.remove(front)
        self.add_front(front.port)

    def kill_store(self):
        self.store.stop(signal.SIGKILL)
        self.start_store()


def ended(client, job):
    """The job once it has ended, whatever fails meanwhile."""

    def look():
        with suppress(httpx.TransportError):
            reply = client.get(f"/v1/jobs/{job['id']}", params={"wait": 5})
            assert reply.status_code in (200, 503), reply.text
            return reply.json().get("finished_at") and reply.json()

    return eventually(look, 3 * PATIENCE)


def metrics_of(client):
    """By a series' name, less `strikegrid_`, and its labels' values."""
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(s.name.removeprefix("strikegrid_"), *s.labels.values()): s.value for f in families for s in f.samples}


@contextmanager
def relay(connect, tls=None):
    """A port on loopback whose every connection is joined to a new one from `connect`."""
    loop = asyncio.new_event_loop()

    async def copy(reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**16):
                writer.write(data)
        writer.close()

    async def join(reader, writer):
        inner_reader, inner_writer = await connect()
        await asyncio.gather(copy(reader, inner_writer), copy(inner_reader, writer))

    server = loop.run_until_complete(asyncio.start_server(join, "127.0.0.1", 0, ssl=tls))
    threading.Thread(target=loop.run_forever, daemon=True).start()
    yield server.sockets[0].getsockname()[1]
    loop.call_soon_threadsafe(server.close)
