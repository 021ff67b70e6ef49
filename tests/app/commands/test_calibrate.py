import csv
import json
import math
import subprocess
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.services import COMMAND, clean_environment

EXAMPLE = Path(__file__).parents[3] / "examples/market"


def run(*arguments, text=None):
    command, environment = [COMMAND, *arguments], clean_environment()
    return subprocess.run(
        command, input=text, capture_output=True, text=True, env=environment, cwd=EXAMPLE, check=False
    )


@pytest.mark.parametrize("remote", [False, True])
def test_the_example_is_fitted_into_files(tmp_path, service, remote):
    flags = [
        "--output",
        tmp_path / "market.json",
        "--quotes",
        tmp_path / "fits.csv",
        *["--server", service.url] * remote,
    ]
    ended = run("calibrate", "chain.csv", *flags)
    result, (first, second, *warnings) = json.loads((tmp_path / "market.json").read_text()), ended.stderr.splitlines()
    assert (ended.returncode, ended.stdout) == (0, "")
    assert first.startswith(f"local_volatility fitted to {result['used']} of 180 quotes, at 6 expiries")
    assert second.startswith(f"{result['used']} priced within bid and ask")
    assert warnings == [f"strikegrid: warning: {warning}" for warning in result["warnings"]]
    # The chain was made with a rate of 4 % and a yield of 1.5 %.
    assert result["forwards"][-1]["forward"] == pytest.approx(502.4 * math.exp(0.025 * 473 / 365), abs=0.1)
    rows = list(csv.DictReader((tmp_path / "fits.csv").read_text().splitlines()))
    assert len(rows) == 180 and sum(row["used"] == "true" for row in rows) == result["used"]


def test_standard_input_to_standard_output(service):
    grid = "strike,6M,1Y\n" + "".join(f"{strike},0.2,0.2\n" for strike in range(80, 125, 5))
    flags = "--model", "merton", "--set", "spot=100", "--set", "rate=0", "--server", service.url
    model = json.loads(run("calibrate", "-", *flags, text=grid).stdout)["model"]
    assert (model["type"], model["spot"]) == ("merton", 100)


def test_exit_codes_and_the_version():
    refused, missing = (
        run("calibrate", "chain.csv", "--model", "sabr"),
        run("calibrate", "chain.csv", "--quotes", "no/x"),
    )
    assert refused.returncode == 2 and refused.stderr.startswith("strikegrid: model: should be 'local_volatility'")
    assert (missing.returncode, missing.stderr) == (1, "strikegrid: no: no such directory\n")
    assert run("--version").stdout == f"strikegrid {version('strikegrid')}\n"
