"""Run the speed benchmarks and print one table: python -m benchmarks [NAME ...]"""

import importlib
import pkgutil
import sys

from benchmarks import speed
from benchmarks.timing import HEADER

print(HEADER)
for name in sys.argv[1:] or [found.name for found in pkgutil.iter_modules(speed.__path__)]:
    for row in importlib.import_module(f"benchmarks.speed.{name}").rows():
        print(row, flush=True)
