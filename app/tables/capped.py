"""Converting a file to CSV text in a process of its own, whose memory and time are capped.

A tiny workbook or Parquet file can describe a vast table, and their libraries hold what they unpack in memory.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from typing import IO

from schemas.limits import MAX_BATCH_BYTES

MOST_MEMORY = 950 * 10**6
MOST_SECONDS = 300
UNREADABLE, TOO_LARGE = 2, 3  # exit codes
THREE_DECIMALS = r"-?\d{1,3}\.\d{3}"  # such a number gets a fourth, or 1.234 could be taken for 1234


class ConversionError(ValueError):
    """A workbook or a Parquet file cannot be read."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


def run_converter(module: str, file: IO[bytes], into: IO[bytes], *arguments: str) -> subprocess.CompletedProcess[bytes]:
    """The module gets the file's path and the arguments, and writes to its standard output."""
    with tempfile.NamedTemporaryFile() as copy:
        file.seek(0)
        shutil.copyfileobj(file, copy)
        copy.flush()
        command = [sys.executable, "-P", "-m", module, copy.name, *arguments]
        return subprocess.run(command, stdin=subprocess.DEVNULL, stdout=into, stderr=subprocess.PIPE, check=False)


def cap_this_process() -> None:
    limits = {resource.RLIMIT_DATA: MOST_MEMORY, resource.RLIMIT_CPU: MOST_SECONDS, resource.RLIMIT_CORE: 0}
    for kind, most in (limits | {resource.RLIMIT_FSIZE: 2 * MAX_BATCH_BYTES}).items():
        with suppress(ValueError, OSError):  # already lower, or not known to this system
            resource.setrlimit(kind, (most, most))
