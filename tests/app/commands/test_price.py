import json
import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest

from tests.files import CLEAN, CLEAN_PRICES
from tests.references import case, changed
from tests.services import COMMAND, clean_environment, slow_request

KNOWN = case("benchmark", "basket-8")


def run(*arguments, request=None):
    text = json.dumps(request) if request else None
    return subprocess.run(
        [COMMAND, "price", *arguments], input=text, capture_output=True, text=True, env=clean_environment(), check=False
    )


@pytest.mark.parametrize("remote", [False, True])
def test_a_file_is_priced(tmp_path, service, remote):
    (tmp_path / "request.json").write_text(json.dumps(KNOWN["request"]), encoding="utf-16")
    result = json.loads(
        run(tmp_path / "request.json", "--format", "json", *(["--server", service.url] * remote)).stdout
    )
    assert abs(result["price"] - KNOWN["price"]) <= result["error"] + KNOWN["uncertainty"]


@pytest.mark.parametrize("remote", [False, True])
def test_long_work_shows_no_progress_without_a_terminal(service, remote):
    ended = run("-", *(["--server", service.url] * remote), request=slow_request(3))
    assert ended.stderr == "" and ended.stdout.startswith("price") and "not converged" in ended.stdout


def test_long_work_shows_progress_on_a_terminal(tmp_path):
    (tmp_path / "request.json").write_text(json.dumps(slow_request(2)))
    screen, terminal = pty.openpty()
    command, environment = [COMMAND, "price", tmp_path / "request.json"], clean_environment() | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        drawn = b""
        with open(screen, "rb", buffering=0) as reader, suppress(OSError):  # Linux ends a terminal with an error
            while piece := reader.read(4096):
                drawn += piece
        assert b"%" in drawn and process.stdout.read().startswith(b"price")


def test_bad_input_gets_one_plain_line():
    refused, missing = run("-", request=changed(KNOWN["request"], "option", strik=1)), run("no-such-file.json")
    assert refused.returncode == 2 and refused.stderr.startswith("strikegrid: option.strik: unknown field")
    assert missing.returncode == 1 and missing.stderr == "strikegrid: no-such-file.json: No such file or directory\n"


@pytest.mark.parametrize("remote", [False, True])
def test_a_batch_is_priced_into_a_file(tmp_path, service, remote):
    (tmp_path / "book.csv").write_text(CLEAN.replace("spot", "desk") + "c,put,oops,1,1,1,1,\n")
    flags = ["--set", "spot=1234.5", *(["--server", service.url] * remote)]
    ended = run(tmp_path / "book.csv", "--output", tmp_path / "out.jsonl", *flags)
    first, _, bad = map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())
    assert first["price"] == pytest.approx(CLEAN_PRICES[0]) and "problem" in bad
    assert "'desk'" in ended.stderr and "1 of 3 rows could not be priced" in ended.stderr
    assert "problem: column 'strike'" in run(tmp_path / "book.csv", *flags).stdout


@pytest.mark.parametrize("remote", [False, True])
def test_positions_inside_a_json_document(service, remote):
    contract = {"strike": 1200.5, "maturity": 0.5, "price": CLEAN_PRICES[0], "quantity": 2}
    chain, server = {"symbol": "WIDG", "spot": 1234.5, "calls": [contract]}, ["--server", service.url] * remote
    refused = run("-", *server, request=chain)
    assert refused.returncode == 2 and all(field in refused.stderr for field in ("model.volatility", "model.rate"))
    shown = run("-", "--set", "rate=0.04", "--set", "solve=volatility", *server, request=chain).stdout
    assert (
        re.search(r"implied volatility 0\.(20000000|19999999)", shown) and f"value {2 * CLEAN_PRICES[0]:.8g}" in shown
    )
    assert "WIDG" in shown.splitlines()[-1] and run("-", *server, request={"status": "failed"}).returncode == 2
