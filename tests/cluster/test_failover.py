"""The store moves to another server, or stops answering, and the nodes follow and say so."""

import asyncio
import signal
from contextlib import suppress

import pytest
from redis import Redis, RedisError

from app.processes.embedded_store import store_command
from schemas.examples import example
from tests.clusters import PASSWORD, Cluster, ended, free_port, metrics_of, relay
from tests.files import CLEAN
from tests.services import Node, eventually, quick_request
from workers.jobs.address import sentinels_of


def answering(ask):
    def look():
        with suppress(RedisError):
            return ask()

    return eventually(look)


def add_replica(cluster):
    """Its port and a client, once it has the primary's data."""
    port, folder = free_port(), cluster.folder / "replica"
    folder.mkdir()
    cluster.redis.config_set("repl-diskless-sync-delay", 0)
    cluster.redis.config_set("masterauth", PASSWORD)
    options = "--bind", "127.0.0.1", "--port", str(port), "--requirepass", PASSWORD, "--masterauth", PASSWORD
    cluster.enter_context(Node(folder, *store_command(folder, *options, "--replicaof", "127.0.0.1", str(cluster.port))))
    replica = Redis(port=port, host="127.0.0.1", password=PASSWORD, decode_responses=True, retry=None)
    answering(lambda: replica.info("replication")["master_link_status"] == "up")
    return port, replica


def start_working(cluster):
    """A front end, and a job that it finished, which the replica has."""
    client = cluster.add_front().client
    cluster.add_worker()
    job = ended(client, client.post("/v1/batches", content=CLEAN).json())
    eventually(lambda: cluster.redis.wait(1, 100) and client.get("/readyz").is_success)
    offset = cluster.redis.info("replication")["master_repl_offset"]
    eventually(lambda: cluster.redis.info("replication")["slave0"]["offset"] >= offset)
    return client, job


def assert_works_again(client, job):
    """Readiness must mean that writes succeed at once."""
    eventually(lambda: client.get("/readyz").is_success)
    assert client.get(f"/v1/jobs/{job['id']}").json() == job
    accepted = [client.post("/v1/jobs", json=quick_request()), client.post("/v1/batches", content=CLEAN)]
    assert [ended(client, reply.raise_for_status().json())["status"] for reply in accepted] == ["done"] * 2


def test_the_stores_address_moves_and_the_old_primary_becomes_a_replica(tmp_path):
    with Cluster(tmp_path) as cluster:
        port, replica = add_replica(cluster)
        target = [cluster.port]  # as a name in the DNS would: connections that are open stay where they are
        address = cluster.enter_context(relay(lambda: asyncio.open_connection("127.0.0.1", target[0])))
        cluster.settings["redis_url"] = f"redis://:{PASSWORD}@127.0.0.1:{address}/0"
        client, job = start_working(cluster)

        replica.replicaof("no", "one")
        cluster.redis.replicaof("127.0.0.1", port)
        assert client.get("/readyz").json()["detail"] == "the store is read-only"
        assert metrics_of(client)["store_up",] == 0
        target[0] = port
        assert_works_again(client, job)
        cluster.fronts[0].said("(?s)the store is read-only.*the store is up again")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_sentinel_promotes_a_replica(tmp_path, how):
    with Cluster(tmp_path) as cluster:
        add_replica(cluster)
        port, absent = free_port(), free_port()
        (tmp_path / "sentinel.conf").write_text(
            f"bind 127.0.0.1\nport {port}\nrequirepass s3\nsentinel monitor prices 127.0.0.1 {cluster.port} 1\n"
            f"sentinel auth-pass prices {PASSWORD}\nsentinel down-after-milliseconds prices 2000\n"
            "sentinel failover-timeout prices 5000\n"
        )
        sentinel = cluster.enter_context(Node(tmp_path, store_command(tmp_path)[0], "sentinel.conf", "--sentinel"))
        sentinel.said(r"\+slave")
        servers = f"127.0.0.1:{absent},127.0.0.1:{port}"
        cluster.settings["redis_url"] = f"redis+sentinel://:{PASSWORD}@{servers}/prices/1?sentinel_password=s3"
        client, job = start_working(cluster)

        cluster.store.process.send_signal(how)
        try:
            sentinel.said(r"\+switch-master")
            assert_works_again(client, job)
        finally:
            cluster.store.stop(signal.SIGKILL)


def test_sentinel_urls():
    found = sentinels_of("rediss+sentinel://me:p%40ss@a,[::1]:9/main?ssl_ca_certs=ca.pem&sentinel_password=x")
    assert (found.addresses, found.name) == ([("a", 26379), ("::1", 9)], "main")
    assert found.options == {"username": "me", "password": "p@ss", "db": 0, "ssl": True, "ssl_ca_certs": "ca.pem"}
    assert {"password": "x", "ssl": True, "ssl_ca_certs": "ca.pem"}.items() <= found.own_options.items()
    assert sentinels_of("redis://a") is None
    for url in ("sentinel://:secret@a", "sentinel://:secret@a:x/main", "sentinel://:secret@/main/0"):
        with pytest.raises(ValueError, match="a Sentinel URL is like") as refusal:
            sentinels_of(url)
        assert "secret" not in str(refusal.value)


def test_formulas_stop_asking_a_store_that_hangs(tmp_path):
    with Cluster(tmp_path, max_requests_per_minute=200) as cluster:
        front = cluster.add_front()
        assert [front.client.post("/v1/price", json=example("digital")).json()["converged"]]
        cluster.redis.client_pause(10**6, all=False)  # scripts now hang, and each shows as a blocked client
        front.said("the store is down")
        cluster.redis.config_resetstat()
        for _ in range(20):
            assert not front.client.post("/v1/price", json=example("European vanilla")).json()["cached"]
        assert cluster.redis.info("stats")["total_connections_received"] < 20  # each that timed out would open another
        cluster.redis.client_unpause()
        front.said("the store is up again, after it was down")
        assert eventually(lambda: front.client.post("/v1/price", json=example("digital")).json()["cached"])


def test_workers_count_only_while_celery_takes_their_messages(tmp_path):
    with Cluster(tmp_path) as cluster:
        client, node = cluster.add_front().client, cluster.add_worker()
        eventually(lambda: client.get("/readyz").is_success)
        (consumer,) = (one for one in node.family() if one.ppid() == node.process.pid and "long" in one.cmdline())
        consumer.suspend()  # its pool's process goes on beating
        try:
            assert eventually(lambda: client.get("/readyz").json().get("detail")) == "no worker is alive"
        finally:
            consumer.resume()
        eventually(lambda: client.get("/readyz").is_success)
