"""Which folder holds the compiled kernels, when the one that is asked for may be read-only."""

import fcntl
import hashlib
import logging
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core.caching import UserProvidedCacheLocator

SOURCES = Path(__file__).parent
OWNER_ONLY = 0o700
log = logging.getLogger(__name__)


class KernelLocator(UserProvidedCacheLocator):
    """Finds a kernel's files as numba's own locator does, but does not pass over a folder that it cannot write."""

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> Self:
        return cls(py_func, py_file)


def digest_of_sources(*packages: Path) -> str:
    """A short hash of every source file under the given folders."""
    digest = hashlib.sha256()
    for package in packages:
        for source in sorted([*package.rglob("*.py"), *package.rglob("*.lua")]):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _marker_name() -> str:
    """numba's cache also depends on where and when the sources were written, and on what compiled them."""
    sources = [(str(source), source.stat().st_mtime) for source in sorted(SOURCES.rglob("*.py"))]
    described = repr([sources, sys.version, get_host_cpu_name()])
    return f"complete-{hashlib.sha256(described.encode()).hexdigest()[:16]}"


def _is_complete(folder: Path) -> bool:
    return os.path.exists(folder / _marker_name())  # Path.exists raises if the folder is closed to us


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _make_private(folder: Path) -> None:
    """Make the folder, or check the one that is there: code loaded from a guessable place could be anyone's."""
    with suppress(FileExistsError):
        folder.mkdir(OWNER_ONLY)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise PermissionError(f"{folder} is not a folder that only this user can open")


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    with path.open("w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        yield


def _private_copy(asked: Path) -> Path:
    """This user's own folder, which starts with whatever the read-only one has compiled."""
    private = Path(tempfile.gettempdir(), f"strikegrid-kernels-{os.geteuid()}")
    _make_private(private)
    copy, unfinished = private / asked.name, private / "unfinished"
    with _locked(private / "lock"):
        if not copy.exists():
            shutil.rmtree(unfinished, ignore_errors=True)
            unfinished.mkdir()
            # File by file, since copytree would make the copy read-only too.
            for folder, _, names in os.walk(asked):
                target = unfinished / Path(folder).relative_to(asked)
                target.mkdir(exist_ok=True)
                for name in names:
                    if os.access(Path(folder, name), os.R_OK):
                        shutil.copyfile(Path(folder, name), target / name)
            unfinished.rename(copy)
    return copy


@dataclass(frozen=True)
class KernelCache:
    """The folder that kernels are loaded from, and the one that was asked for."""

    folder: Path
    asked: Path
    is_writable: bool

    def awaits_compiling(self) -> bool:
        """Whether kernels may be missing that a process could add for the others.

        If the folder that was asked for has been completed meanwhile, newer processes use it and add nothing here.
        """
        return self.is_writable and not (_is_complete(self.folder) or _is_complete(self.asked))

    def mark_complete(self) -> None:
        if self.awaits_compiling():
            (self.folder / _marker_name()).touch()

    @contextmanager
    def turn(self, name: str) -> Iterator[None]:
        """Keep other processes from compiling or loading this kernel meanwhile."""
        if self.folder != self.asked:
            _make_private(self.folder.parent)  # old temporary files are cleared away, and the name is then free
        with ExitStack() as held:
            if self.is_writable:
                self.folder.mkdir(parents=True, exist_ok=True)
                held.enter_context(_locked(self.folder / f"{name}.lock"))
            yield


@cache
def kernel_cache() -> KernelCache:
    """The same for every process with the same user and environment.

    The folder is named by all kernel sources, since numba's own check misses an edit to a callee in another file, and
    then runs stale code. It is named by numba's version too, since two versions would overwrite each other's files.
    """
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("STRIKEGRID_KERNEL_CACHE") or Path(user_cache, "strikegrid"))
    asked = root / f"{digest_of_sources(SOURCES)}-{numba.__version__}"
    if _can_write(asked):
        return KernelCache(asked, asked, is_writable=True)
    if not _is_complete(asked):
        try:
            return KernelCache(_private_copy(asked), asked, is_writable=True)
        except OSError as failure:
            log.warning("compiled kernels will not be kept: %s cannot be written, and %s", root, failure)
    return KernelCache(asked, asked, is_writable=False)
