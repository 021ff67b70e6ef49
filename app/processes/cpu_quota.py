"""How many cores' worth of time Linux's control groups allow this process, as in a container."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

# The mount's root, its place, its type and its options, from a line of mountinfo.
MOUNT = re.compile(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$", re.MULTILINE)


def _unescaped(path: str) -> str:
    """mountinfo writes a space or a backslash in octal."""
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), path)


def _groups(root: Path) -> Iterator[Path]:
    """The folders of this process's groups for the processor, and of all their parents that it can see."""
    memberships, mounts = (
        (root / "proc/self" / name).read_text(errors="surrogateescape") for name in ("cgroup", "mountinfo")
    )
    for controllers, group in re.findall(r"^\d+:([^:\n]*):(.+)$", memberships, re.MULTILINE):
        for top, place, kind, options in MOUNT.findall(mounts):
            is_version_1 = "cpu" in controllers.split(",") and "cpu" in options.split(",")
            is_version_2 = kind == "cgroup2" and not controllers
            if (is_version_1 or is_version_2) and PurePosixPath(group).is_relative_to(_unescaped(top)):
                inner = PurePosixPath(group).relative_to(_unescaped(top))
                if ".." not in inner.parts:  # a group outside our namespace
                    yield from (root / _unescaped(place).lstrip("/") / each for each in (inner, *inner.parents))


def _quota_of(group: Path) -> int | None:
    """No limit is written as `max` in version 2, and as -1 in version 1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (int(word) for name in names for word in (group / name).read_text().split())
            if quota > 0 and period > 0:
                return math.ceil(quota / period)
    return None


def cpu_quota(root: Path = Path("/")) -> int | None:
    """The tightest quota in cores, rounded up, or None if there is none."""
    try:
        return min(filter(None, map(_quota_of, _groups(root))), default=None)
    except OSError:  # not Linux
        return None
