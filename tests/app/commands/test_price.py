import json
import subprocess

import pytest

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


def test_long_work_shows_progress():
    ended = run("-", request=slow_request(3))
    assert "%" in ended.stderr and "+/-" in ended.stdout and "not converged" in ended.stdout


def test_bad_input_gets_one_plain_line():
    refused, missing = run("-", request=changed(KNOWN["request"], "option", strik=1)), run("no-such-file.json")
    assert refused.returncode == 2 and refused.stderr.startswith("strikegrid: option.strik: unknown field")
    assert missing.returncode == 1 and missing.stderr == "strikegrid: no-such-file.json: No such file or directory\n"
