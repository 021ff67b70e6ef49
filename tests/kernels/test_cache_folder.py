import json
import os
import shutil
import stat
import subprocess
import sys

import httpx
import pytest

from kernels.cache_folder import kernel_cache
from tests.services import COMMAND, PATIENCE, Node, clean_environment, quick_request
from workers.warm_up import compile_all

IS_ROOT = os.geteuid() == 0
# Root ignores permission bits unless it gives this up.
BOUND_BY_MODES = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if IS_ROOT else []
PRIVATE = f"strikegrid-kernels-{os.geteuid()}"
PROGRAM = """
import json, sys
from kernels.cache_folder import kernel_cache
from kernels.compiling import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def quadruple(x):
    return double(double(x))

if "double" in sys.argv:
    assert double(1.5) == 3
if "quadruple" in sys.argv:
    assert quadruple(1.5) == 6
if "integer" in sys.argv:
    assert quadruple(2) == 8
if "finish" in sys.argv:
    kernel_cache().mark_complete()
compiled = [each.__name__ for each in (double, quadruple) if each.stats.cache_misses]
print(json.dumps({"compiled": compiled, "waits": kernel_cache().awaits_compiling()}))
"""
WARM_UP = """
import json
from numba.core.event import install_recorder
from workers.warm_up import warm_up

with install_recorder("numba:compile") as recorder:
    warm_up()
print(json.dumps([str(event.data["dispatcher"]) for _, event in recorder.buffer]))
"""

pytestmark = pytest.mark.skipif(IS_ROOT and not shutil.which("setpriv"), reason="root needs setpriv to obey modes")


class Machine:
    """A kernel cache, a folder for temporary files, and a program with two kernels."""

    def __init__(self, folder):
        self.cache, self.temporary, self.program = folder / "cache", folder / "tmp", folder / "program.py"
        self.cache.mkdir()
        self.temporary.mkdir()
        self.program.write_text(PROGRAM)

    def make_read_only(self):
        for path in (self.cache, *self.cache.rglob("*")):
            path.chmod(0o555 if path.is_dir() else 0o444)

    def start(self, *steps):
        return subprocess.Popen(
            [*BOUND_BY_MODES, sys.executable, self.program, *steps],
            env=clean_environment(kernel_cache=self.cache) | {"TMPDIR": str(self.temporary)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def report_of(self, process):
        output, self.warnings = process.communicate(timeout=PATIENCE)
        assert process.returncode == 0, self.warnings
        return json.loads(output)

    def run(self, *steps):
        return self.report_of(self.start(*steps))


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_a_complete_read_only_cache_is_used_in_place(machine):
    assert machine.run("quadruple", "finish")["compiled"] == ["double", "quadruple"]
    machine.make_read_only()
    assert machine.run("double", "quadruple", "finish") == {"compiled": [], "waits": False}
    assert machine.run("integer")["compiled"] == ["double", "quadruple"]  # types that warm-up did not meet
    assert not os.listdir(machine.temporary)


def test_a_partly_warm_one_is_completed_once_in_a_private_folder(machine):
    machine.run("double")
    machine.make_read_only()
    assert machine.run("quadruple") == {"compiled": ["quadruple"], "waits": True}
    assert machine.run("quadruple", "finish") == {"compiled": [], "waits": False}
    assert os.listdir(machine.temporary) == [PRIVATE]
    assert stat.S_IMODE((machine.temporary / PRIVATE).stat().st_mode) == 0o700


def test_processes_that_start_together_on_a_cold_one_agree(machine):
    machine.make_read_only()
    reports = [machine.report_of(process) for process in [machine.start("double", "finish") for _ in range(3)]]
    assert sorted(report["compiled"] for report in reports) == [[], [], ["double"]]
    assert not machine.run()["waits"]
    assert os.listdir(machine.temporary) == [PRIVATE]


@pytest.mark.parametrize("fault", ["mode", "link", "owner"])
def test_a_folder_that_is_not_private_is_left_alone(machine, tmp_path, fault):
    if fault == "owner" and not IS_ROOT:
        pytest.skip("only root can give a folder away")
    machine.make_read_only()
    machine.run("double", "finish")
    private = machine.temporary / PRIVATE
    if fault == "mode":
        private.chmod(0o777)
    elif fault == "link":
        private.symlink_to(private.rename(tmp_path / "elsewhere"))
    else:
        os.chown(private, 1, 1)
    assert machine.run("double", "finish") == {"compiled": ["double"], "waits": False}
    assert "only this user" in machine.warnings
    assert os.listdir(machine.temporary) == [PRIVATE]


def test_the_real_kernels_load_and_serve_from_a_read_only_cache(machine, tmp_path, monkeypatch):
    compile_all()
    shutil.copytree(kernel_cache().folder, machine.cache / kernel_cache().folder.name)
    machine.make_read_only()
    machine.program.write_text(WARM_UP)
    assert machine.run() == []
    monkeypatch.setenv("TMPDIR", str(machine.temporary))
    command = *BOUND_BY_MODES, COMMAND, "serve", "--port", "0", "--data-dir", "data", "--workers", "1"
    with Node(tmp_path, *command, kernel_cache=machine.cache) as node:
        url = node.said(r"ready at (\S+)")[1]
        reply = httpx.post(f"{url}/v1/price", json=quick_request(), timeout=PATIENCE, trust_env=False)
        assert reply.status_code == 200
    assert not os.listdir(machine.temporary)
