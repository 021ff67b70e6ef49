import csv
import json
import math
import re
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


def test_the_example_book_is_priced_on_a_fit_that_went_through_a_pipe(tmp_path):
    fitted = run("calibrate", "-", "--set", "rate=0.04", text=(EXAMPLE / "chain.csv").read_text())
    (tmp_path / "market.json").write_text(fitted.stdout)
    rows = json.loads(run("price", "book.csv", "--market", tmp_path / "market.json", "--format", "json").stdout)
    assert len(rows) == 6 and all(row["converged"] and not row["warnings"] for row in rows)
    bid, ask = re.search(r"2027-06-18,European,.*,470,(.*),(.*)", (EXAMPLE / "chain.csv").read_text()).groups()
    assert rows[1]["label"] == "June put" and float(bid) < rows[1]["price"] < float(ask)


def test_exit_codes_and_the_version():
    refused, missing = (
        run("calibrate", "chain.csv", "--model", "sabr"),
        run("calibrate", "chain.csv", "--quotes", "no/x"),
    )
    assert refused.returncode == 2 and refused.stderr.startswith("strikegrid: model: should be 'local_volatility'")
    assert (missing.returncode, missing.stderr) == (1, "strikegrid: no: no such directory\n")
    assert run("--version").stdout == f"strikegrid {version('strikegrid')}\n"
