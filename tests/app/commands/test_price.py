import json
import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest

from tests.files import CLEAN, CLEAN_PRICES, black_scholes
from tests.named_markets import FLAT, TODAY, vanilla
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


@pytest.mark.parametrize("remote", [False, True])
def test_markets_come_from_files_and_none_is_stored(tmp_path, service, remote):
    low, high, table = (tmp_path / name for name in ("a=b.json", "high.json", "book.csv"))
    low.write_text(json.dumps({"model": FLAT, "valuation_date": TODAY, "used": 9, "warnings": []}))
    high.write_text(json.dumps({"model": FLAT | {"spot": 120}, "valuation_date": TODAY}))
    table.write_text("symbol\nLOW   310102C00100000\nHIGH  310102C00100000\n")
    truths = [black_scholes("call", 100, 1, spot, 0.2, 0.04) for spot in (100, 120)]
    flags = ["--format", "json", *(["--server", service.url] * remote), "--market", low]
    one = run("-", *flags, request=vanilla("any name", maturity="2031-01-02"))
    assert json.loads(one.stdout)["price"] == pytest.approx(truths[0])
    rows = json.loads(run(table, *flags, "--market", f"HIGH={high}").stdout)
    assert [row["price"] for row in rows] == pytest.approx(truths)
    assert service.client.get("/v1/markets/HIGH").status_code == 404


def test_a_file_that_is_no_market_is_refused_by_field(tmp_path):
    (tmp_path / "market.json").write_text(json.dumps({"model": FLAT | {"spot": -1}}))
    ended = run("-", "--market", tmp_path / "market.json", request=vanilla("SPX"))
    assert ended.returncode == 2 and "market.model.spot" in ended.stderr
