import asyncio
import json
import os
import re
import shutil
import signal
import ssl
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import trustme
import yaml

from app.processes.embedded_store import store_command
from tests.clusters import PASSWORD, Cluster, ended, free_port, relay
from tests.references import case
from tests.services import COMMAND, PATIENCE, Node, eventually, quick_request

ROOT = Path(__file__).parents[2]
COMPOSE = ROOT / "docker-compose.yml"


def test_the_compose_file_fits_its_schema_and_keeps_the_store_private():
    checker = Path(sys.executable).with_name("check-jsonschema")
    subprocess.run([checker, "--builtin-schema", "vendor.compose-spec", COMPOSE], check=True)
    store = yaml.safe_load(COMPOSE.read_text())["services"]["store"]
    assert "ports" not in store and store["volumes"]


def test_the_compose_files_commands_run_as_plain_processes(tmp_path):
    """Only addresses change: every one becomes loopback, on a free port."""
    store_port, api_port = free_port(), free_port()
    text = re.sub(r"\$\{(\w+):\?[^}]*\}", lambda found: f"secret{len(found[1])}", COMPOSE.read_text())
    for address, local in {
        "store:6379": f"127.0.0.1:{store_port}",
        "0.0.0.0": "127.0.0.1",
        '"8000"': f'"{api_port}"',
    }.items():
        text = text.replace(address, local)
    services = yaml.safe_load(text)["services"]
    services["store"]["command"] += ["--bind", "127.0.0.1", "--port", str(store_port)]
    programs = {"valkey-server": store_command(tmp_path)[0], "strikegrid": COMMAND}
    key = services["api"]["environment"]["STRIKEGRID_API_KEYS"]
    with (
        ExitStack() as nodes,
        httpx.Client(base_url=f"http://127.0.0.1:{api_port}", trust_env=False, timeout=90) as client,
    ):
        for service in services.values():
            program, *arguments = service["command"]
            settings = {name.removeprefix("STRIKEGRID_"): value for name, value in service["environment"].items()}
            nodes.enter_context(Node(tmp_path, programs[program], *arguments, **settings))

        def is_ready():
            with suppress(httpx.TransportError):
                return client.get("/readyz").is_success

        eventually(is_ready)
        assert client.post("/v1/price", json=quick_request(), headers={"Authorization": f"Bearer {key}"}).json()[
            "converged"
        ]
        check = json.loads(re.search(r"^ +CMD (.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)[1])
        subprocess.run([sys.executable, check[1], check[2].replace("8000", str(api_port))], check=True, env={})


def behind_tls(port, authority):
    """The port of a TLS relay to this one."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    return relay(lambda: asyncio.open_connection("127.0.0.1", port), context)


def test_tls_with_a_password_and_readiness(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    with Cluster(tmp_path) as cluster, behind_tls(cluster.port, authority) as port:
        url = f"rediss://:{PASSWORD}@127.0.0.1:{port}/0"
        assert cluster.add_front(redis_url=url).client.get("/v1/jobs/any").status_code == 503  # an unknown authority
        cluster.settings["redis_url"] = f"{url}?ssl_ca_certs={tmp_path}/authority.pem"
        client = cluster.add_front().client
        assert client.get("/readyz").json()["detail"] == "no worker is alive"
        cluster.add_worker()
        assert client.post("/v1/price?wait=80", json=quick_request()).json()["converged"]
        assert eventually(lambda: client.get("/readyz").is_success)
        assert not any(PASSWORD in node.log.read_text() for node in cluster.fronts + cluster.workers)


def test_other_code_shares_no_cache_entry_and_no_part(tmp_path):
    shutil.copytree(ROOT / "workers", tmp_path / "other" / "workers")
    (tmp_path / "other" / "workers" / "change.py").write_text("# another version")
    other = "env", f"PYTHONPATH={tmp_path / 'other'}{os.pathsep}{ROOT}", COMMAND
    known = case("papers", "geometric-basket-4-by-conv")
    with Cluster(tmp_path) as cluster:
        ours, theirs = cluster.add_front().client, cluster.add_front(command=(*other, "api")).client
        cluster.add_worker(2, command=other)
        request = quick_request()
        answers = [
            client.post("/v1/price?wait=80", json=request).json() for client in (ours, ours, theirs, theirs, ours)
        ]
        assert [answer["cached"] for answer in answers] == [False, False, False, True, False]

        method = {"type": "conv", "variant": "split", "points": 64, "parts": 16}
        job, frozen = cluster.caught("/v1/jobs", known["request"] | {"method": method, "max_seconds": 300}, ".")
        version = cluster.redis.hget(f"sg:work:{job['id']}", "version")
        leaving = cluster.workers.pop()
        leaving.process.send_signal(signal.SIGINT)
        eventually(lambda: cluster.redis.keys("sg:leaving:*"))  # until then, the frozen part keeps the job from ending
        for process in frozen.values():
            process.resume()
        leaving.process.wait(PATIENCE)
        cluster.add_worker()
        eventually(lambda: cluster.redis.hget(f"sg:work:{job['id']}", "version") != version)
        result = ended(ours, job)["result"]
        assert "workers" not in result["details"]  # it began again, with none of the other code's parts
        assert abs(result["price"] - known["price"]) <= result["error"]
