import re
import signal
from pathlib import Path

import pytest

from app.processes import store_repair
from app.processes.store_files import StoreError, server_program
from tests.app.commands.stores import await_answer, contents, rewrite, run_command, running_store, store_file
from tests.services import Service, quick_request

ZEROS = bytes(4096)


def record(*words):
    return (f"*{len(words)}\r\n" + "".join(f"${len(word)}\r\n{word}\r\n" for word in words)).encode()


# A line that starts with "file" must not make the checker take this for a manifest.
WHOLE = record("SET", "file", "kept")
SINGLE = record("SET", "lost", "x" * 100)
TRANSACTION = record("MULTI") + record("SET", "file", "half") + SINGLE + record("EXEC")
ENDS = {
    "after a record": ZEROS,
    "in a record's header": SINGLE[:2] + ZEROS,
    "in a value": SINGLE[:-50] + ZEROS,
    "in a value, to its very end": SINGLE[:-50] + bytes(50),
    "in a transaction": TRANSACTION[:-60] + ZEROS,
    "in place of EXEC": TRANSACTION.removesuffix(record("EXEC")) + ZEROS,
    "a hole between records": ZEROS + SINGLE + TRANSACTION,
    "a hole from a transaction into the next": TRANSACTION[:-60] + ZEROS + TRANSACTION[30:] + SINGLE,
    "a transaction cut short": TRANSACTION.removesuffix(record("EXEC")),
}


@pytest.fixture
def data(tmp_path):
    with running_store(tmp_path / "data"):
        return tmp_path / "data"


@pytest.fixture(autouse=True)
def quick_restarts(monkeypatch):
    monkeypatch.setattr("app.processes.supervisor.RESTART_SECONDS", 0)


def copy_named_in(log):
    return Path(re.search(r'a copy of the damaged file is at ([^\s"]+)', log)[1])


@pytest.mark.parametrize("end", ENDS.values(), ids=ENDS)
def test_what_is_whole_is_kept_and_the_damaged_file_too(data, caplog, end):
    store_file(data, "incr.aof").write_bytes(WHOLE + end)
    with running_store(data) as (_, client):
        client.set("later", "too")
    assert contents(data) == {"file": "kept", "later": "too"}
    assert len(caplog.records) == 1 and f"dropped {len(end)};" in caplog.text
    copy = copy_named_in(caplog.text)
    assert copy.read_bytes() == WHOLE + end and not copy.stat().st_mode & 0o077


def test_a_file_of_zeros_leaves_the_base(data, caplog):
    with running_store(data) as (_, client):
        client.set("old", "kept")
        rewrite(data, client)
    store_file(data, "incr.aof").write_bytes(ZEROS)
    assert contents(data) == {"old": "kept"}
    assert copy_named_in(caplog.text).read_bytes() == ZEROS


def test_damage_during_a_rewrite_drops_the_later_file_too(data):
    store_file(data, "incr.aof").write_bytes(WHOLE + ZEROS)
    (data / "appendonlydir/appendonly.aof.2.incr.aof").write_bytes(SINGLE)
    with store_file(data, "manifest").open("a") as manifest:
        manifest.write("file appendonly.aof.2.incr.aof seq 2 type i\n")
    assert contents(data) == {"file": "kept"}
    assert [copy.read_bytes() for copy in sorted(data.glob("damaged-*/*"))] == [WHOLE + ZEROS, SINGLE]


def test_damage_far_from_the_end_is_left_for_a_person(data):
    damaged = WHOLE + ZEROS + TRANSACTION * (store_repair.MOST_DROPPED_TRANSACTIONS + 1)
    store_file(data, "incr.aof").write_bytes(damaged)
    with pytest.raises(StoreError, match=f"truncate appendonly.aof.1.incr.aof to {len(WHOLE)} bytes"):
        contents(data)
    assert store_file(data, "incr.aof").read_bytes() == damaged


def test_nothing_is_cut_if_no_copy_can_be_kept(data, monkeypatch):
    def fill_the_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(store_repair, "write_private", fill_the_disk)
    store_file(data, "incr.aof").write_bytes(WHOLE + ZEROS)
    with pytest.raises(StoreError, match="No space left"):
        contents(data)
    assert store_file(data, "incr.aof").read_bytes() == WHOLE + ZEROS and not list(data.glob("damaged-*"))


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM, signal.SIGSEGV])
def test_a_killed_store_is_restarted_and_sound_files_are_never_checked(data, monkeypatch, caplog, how):
    monkeypatch.setattr(store_repair, "whole_bytes", lambda _: pytest.fail("a sound file was checked"))
    store_file(data, "incr.aof").write_bytes(WHOLE)
    with running_store(data) as (child, client):
        child.process.send_signal(how)
        child.process.wait()
        await_answer(child, client)
        assert client.get("file") == b"kept" and "restarting it" in caplog.text


def test_serve_keeps_its_jobs_through_a_power_cut(tmp_path):
    with Service(tmp_path, "--workers", "1") as first:
        job = first.client.post("/v1/jobs", json=quick_request()).headers["Location"]
        before = first.client.get(job, params={"wait": 80}).json()
    with store_file(tmp_path / "data", "incr.aof").open("ab") as file:
        file.write(ZEROS + SINGLE)
    with Service(tmp_path, "--workers", "1") as second:
        assert second.client.get(job).json() == before
        assert second.said(f"dropped {len(ZEROS + SINGLE)};") and copy_named_in(second.log.read_text()).exists()


@pytest.mark.parametrize(
    ("ending", "damage", "reason"),
    [
        ("base.rdb", lambda path: path.write_bytes(path.read_bytes()[:-8] + b"checksum"), "RDB checksum"),
        ("base.rdb", lambda path: path.write_bytes(ZEROS), "Bad file format"),
        ("manifest", lambda path: path.write_text("nonsense\n"), "Invalid AOF manifest"),
        ("incr.aof", Path.unlink, "No such file"),
    ],
)
def test_serve_ends_with_the_reason_of_a_store_that_cannot_be_mended(data, ending, damage, reason):
    damage(store_file(data, ending))
    before = {path: path.read_bytes() for path in data.glob("*/*")}
    ended = run_command("serve", "--port", "0", "--workers", "1", "--data-dir", data)
    assert ended.returncode == 1 and re.search(f"the store cannot start from .*{reason}", ended.stderr), ended.stderr
    assert {path: path.read_bytes() for path in data.glob("*/*")} == before


@pytest.mark.parametrize(("version", "is_used"), [("9.1.0", True), ("8.1.1", False), ("10.0.0", False)])
def test_the_machines_own_store_is_preferred_if_its_files_are_the_same(tmp_path, monkeypatch, version, is_used):
    own = tmp_path / "valkey-server"
    own.write_text(f"#!/bin/sh\necho Valkey server v={version} bits=64\n")
    own.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert (server_program() == str(own)) == is_used
