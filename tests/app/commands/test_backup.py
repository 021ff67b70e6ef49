import os

import pytest

from app.processes import store_backup
from tests.app.commands.stores import contents, rewrite, run_command, running_store, store_file
from tests.services import Service, quick_request


@pytest.fixture
def data(tmp_path):
    with running_store(tmp_path / "strikegrid") as (_, client):
        client.set("a", "1")
    return tmp_path / "strikegrid"


def test_serve_opens_a_backup_of_a_running_one(tmp_path):
    with Service(tmp_path, "--workers", "1") as first:
        job = first.client.post("/v1/jobs", json=quick_request()).headers["Location"]
        before = first.client.get(job, params={"wait": 80}).json()
        assert run_command("backup", tmp_path / "restored/data", "--data-dir", tmp_path / "data").returncode == 0
    with Service(tmp_path / "restored", "--workers", "1") as second:
        assert second.client.get(job).json() == before


def test_a_stopped_store_is_copied_privately_from_the_default_place(data, tmp_path):
    copy = tmp_path / "copy"
    ended = run_command("backup", copy, XDG_DATA_HOME=str(tmp_path))
    assert (ended.returncode, ended.stderr) == (0, "")
    assert not [path for path in (copy, *copy.rglob("*")) if path.stat().st_mode & 0o077]
    assert contents(copy) == {"a": "1"}


@pytest.mark.parametrize("step", ["read_manifest", "write_private"])
def test_a_rewrite_may_remove_the_files_at_any_step(data, tmp_path, monkeypatch, step):
    real, old = getattr(store_backup, step), store_file(data, "incr.aof")

    def then_rewrite(*arguments):
        result = real(*arguments)
        if old.exists():
            rewrite(data, client)
        return result

    monkeypatch.setattr(store_backup, step, then_rewrite)
    with running_store(data) as (_, client):
        store_backup.back_up(data, tmp_path / "copy")
    assert not old.exists() and contents(tmp_path / "copy") == {"a": "1"}


def test_a_backup_in_the_middle_of_a_rewrite_has_the_writes_from_both_sides(data, tmp_path):
    with running_store(data) as (_, client):
        client.config_set("rdb-key-save-delay", 10**9)  # microseconds, so the rewrite never ends
        client.bgrewriteaof()
        client.set("b", "2")
        store_backup.back_up(data, tmp_path / "copy")
    assert len(list(tmp_path.glob("copy/*/*.incr.aof"))) == 2
    assert contents(tmp_path / "copy") == {"a": "1", "b": "2"}


def test_a_write_under_way_is_left_out(data, tmp_path):
    original = store_file(data, "incr.aof")
    whole = original.read_bytes()
    original.write_bytes(whole + b"*3\r\n$3\r\nSE")
    assert "left out the last 10 bytes" in run_command("backup", tmp_path / "copy", "--data-dir", data).stderr
    assert store_file(tmp_path / "copy", "incr.aof").read_bytes() == whole != original.read_bytes()


@pytest.mark.parametrize("make", [os.mkdir, lambda path: path.write_text("mine"), lambda path: path.symlink_to("gone")])
def test_nothing_is_overwritten(data, tmp_path, make):
    make(tmp_path / "taken")
    before = (tmp_path / "taken").lstat()
    ended = run_command("backup", tmp_path / "taken", "--data-dir", data)
    assert ended.returncode == 1 and "already exists" in ended.stderr
    after = (tmp_path / "taken").lstat()
    assert (after.st_ino, after.st_size, after.st_ctime_ns) == (before.st_ino, before.st_size, before.st_ctime_ns)


@pytest.mark.parametrize(
    ("ending", "content", "reason"),
    [
        ("manifest", None, "there is no store"),
        ("manifest", b"file appendonly.aof.1.base.rdb seq 1 type b\n" + bytes(40), "manifest is damaged"),
        ("base.rdb", bytes(100), "base.rdb is damaged"),
        ("incr.aof", None, "No such file"),
    ],
)
def test_a_store_that_would_not_open_leaves_no_backup(data, tmp_path, ending, content, reason):
    path = store_file(data, ending)
    path.write_bytes(content) if content else path.unlink()
    ended = run_command("backup", tmp_path / "copy", "--data-dir", data)
    assert ended.returncode == 1 and reason in ended.stderr
    assert list(tmp_path.iterdir()) == [data]
