"""Every example in the README, docs/ and examples/ runs, and the docs' tables match the code."""

import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

from tests.files import rows_of
from tests.services import COMMAND, clean_environment
from workers.pricers import price
from workers.pricers.capabilities import capabilities
from workers.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOT_EXAMPLES = ("make ", "docker ", "python -m benchmarks")  # they run these tests, need an engine, or take minutes


def blocks(language):
    found = [
        (page.name, text) for page in PAGES for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]
    kept = [(name, text) for name, text in found if not any(command in text for command in NOT_EXAMPLES)]
    return pytest.mark.parametrize("text", [text for _, text in kept], ids=[name for name, _ in kept])


def shell(text, service, folder):
    (folder / "examples").symlink_to(ROOT / "examples")
    curl = 'curl() { command curl --noproxy "*" --fail-with-body "$@"; }\n'
    script = curl + text.replace("localhost:8000", service.url).replace(".venv/bin/", "")
    environment = clean_environment() | {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    ran = subprocess.run(
        ["bash", "-e", "-c", script], cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    assert ran.returncode == 0 and "problem:" not in ran.stdout, ran.stdout + ran.stderr
    return ran.stdout


@blocks("sh")
def test_commands(text, service, tmp_path):
    assert shell(text, service, tmp_path)


@blocks("python")
def test_python(text):
    assert subprocess.run([sys.executable, "-c", text], capture_output=True, check=True).stdout


@blocks("json")
def test_requests_and_the_readmes_answer(text):
    shown = json.loads(text)
    request = shown if "option" in shown else json.loads(re.search(r"-d '(.*?)'", PAGES[0].read_text(), re.S)[1])
    result = price(request)
    assert result.converged and (
        shown is request or abs(result.price - shown["price"]) <= result.error + shown["error"]
    )


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.*")), ids=lambda path: path.name)
def test_example_files(path, client):
    if path.name.startswith("surface"):
        rows = [client.post("/v1/surfaces?wait=80", content=path.read_bytes()).json()["result"]]
    else:
        is_quoted = path.stem in ("chain", "positions")
        rows = rows_of(
            path.read_bytes(), **({"solve": "volatility", "rate": "0.04", "date": "2027-03-01"} if is_quoted else {})
        )
    assert all(row["converged"] for row in rows)


def capability_table():
    models = defaultdict(list)
    for row in capabilities():
        models[row.variant, ", ".join(sorted(row.methods))].append(row.model)
    return "".join(f"| {variant} | {', '.join(names)} | {methods} |\n" for (variant, methods), names in models.items())


def test_the_capability_table_is_the_codes():
    assert f"| --- |\n{capability_table()}\n" in (ROOT / "docs/options.md").read_text(), capability_table()


def test_every_setting_is_documented_with_its_default():
    page = (ROOT / "docs/operations.md").read_text()
    for name, field in Settings.model_fields.items():
        default = f" {field.default}" if isinstance(field.default, int | float) else ""
        assert f"| `{name.upper()}` |{default}" in page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text())):
        linked = page.parent / target if target else page
        assert linked.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
