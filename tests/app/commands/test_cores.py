import pytest

from app.commands import nodes
from app.processes.cpu_quota import cpu_quota

OTHERS = "22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n"
V2 = "30 22 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "31 22 0:27 {top} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n"
    "32 22 0:28 {top} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "33 22 0:29 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
)


def quota_with(root, groups, mounts, limits):
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": OTHERS + mounts}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return cpu_quota(root)


@pytest.mark.parametrize(
    ("group", "limits", "expected"),
    [
        ("/", {"cpu.max": "200000 100000"}, 2),
        ("/", {"cpu.max": "125000 50000"}, 3),
        ("/", {"cpu.max": "1000 100000"}, 1),
        ("/", {"cpu.max": "max 100000"}, None),
        ("/", {"cpu.max": ""}, None),
        ("/", {"cpu.max": "100000 0"}, None),
        ("/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000"}, 3),
        ("/a/b", {"a/b/cpu.max": "800000 100000", "cpu.max": "400000 100000"}, 4),
        ("/a/b", {"a/b/cpu.max": "200000 100000", "a/cpu.max": "400000 100000", "c/cpu.max": "1 100000"}, 2),
        ("/../outside", {"cpu.max": "200000 100000"}, None),
    ],
)
def test_version_2(tmp_path, group, limits, expected):
    assert quota_with(tmp_path, f"0::{group}", V2, limits) == expected


@pytest.mark.parametrize(
    ("top", "group", "quotas", "expected"),
    [
        ("/", "/", {".": -1}, None),
        ("/", "/a/b", {".": -1, "a": 150000, "a/b": -1}, 2),
        ("/docker/f00", "/docker/f00", {".": 300000}, 3),
        ("/docker/f00", "/docker/f00/inner", {".": 300000, "inner": 50000}, 1),
        (r"/a\134x2db", r"/a\x2db", {".": 300000}, 3),
        ("/another", "/docker/f00", {".": 300000}, None),
    ],
)
def test_version_1(tmp_path, top, group, quotas, expected):
    limits = {f"cpu,cpuacct/{name}/cpu.cfs_quota_us": quota for name, quota in quotas.items()}
    limits |= {f"cpu,cpuacct/{name}/cpu.cfs_period_us": 100000 for name in quotas}
    assert quota_with(tmp_path, f"3:cpuset:/\n2:cpu,cpuacct:{group}\n0::/", V1.format(top=top), limits) == expected


def test_a_system_with_no_control_groups_has_no_quota(tmp_path):
    assert cpu_quota(tmp_path) is None


@pytest.mark.parametrize(("quota", "expected"), [(None, 8), (3, 3), (20, 8)])
def test_cores_are_the_fewer_of_those_allowed_and_the_quota(monkeypatch, quota, expected):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(nodes, "cpu_quota", lambda: quota)
    assert nodes.cores() == expected
