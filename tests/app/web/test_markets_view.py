import json
import math
import re
import uuid
from types import SimpleNamespace
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from schemas.local_volatility import VolatilityTable
from tests.clusters import Cluster
from tests.files import black_scholes
from tests.pages import MARKUP, chart, field, press, shown_price
from workers.pricers.models.local_volatility.table import TableVolatility

on_desktop = pytest.mark.parametrize("visit", ["desktop"], indirect=True)
COMPILING_MS = 240_000  # a first fit or price may have to compile its kernels
FLAT = {"type": "black_scholes", "spot": 4321, "rate": 0.04, "volatility": 0.2}


@pytest.fixture
def name(client):
    """One that is markup, and needs escaping in a path."""
    made = f"{MARKUP} a/b#?% {uuid.uuid4().hex[:4]}"
    yield made
    client.delete(path_of(made))


def path_of(name):
    return f"/v1/markets/{quote(name, safe='')}"


def choose_file(page, label, name, text):
    page.get_by_label(label).set_input_files({"name": name, "mimeType": "text/csv", "buffer": text.encode()})


def link(page, name):
    return page.get_by_role("link", name=name, exact=True)


def fact(page, name):
    return page.locator(f".facts div:has(dt:text-is('{name}')) dd")


def rows(page, label):
    return page.get_by_role("region", name=label).locator("tbody tr")


def downloaded(page, button):
    with page.expect_download() as download:
        press(page, button)
    return download.value.path().read_text()


def random_table(seed):
    random = np.random.default_rng(seed)
    slices = [
        {"time": time, "forward": random.uniform(90, 115), "scale": random.uniform(0.05, 0.4), "start": -2.0}
        | {"spacing": 4 / (count - 3), "coefficients": random.normal(-1.5, 0.4, count).tolist()}
        for time, count in ((0.1, 4), (0.5, 9), (1.25, 14))
    ]
    return {"spot": 100, "slices": slices}


def test_from_the_example_chain_to_a_price(visit, service, client, name):
    with visit(service, "markets") as page:
        field(page, "market").fill(name)
        press(page, "Try an example")
        expect(fact(page, "quotes")).to_be_visible(timeout=COMPILING_MS)
        for title in ("Smile", "Quotes less the model", "At-the-money volatility", "Forwards", "Local volatility"):
            expect(chart(page, title)).to_be_visible()
        expect(page.get_by_role("heading", name=name)).to_be_visible()
        expect(field(page, "Warnings")).to_contain_text("stale")
        # The example has two quotes that were raised by a third.
        stale = [re.compile("2027-04-16put465.*stale"), re.compile("2027-09-17call550.*stale")]
        expect(rows(page, "Quotes with trouble")).to_contain_text(stale)

        field(page, "Expiry").select_option(index=0)
        field(page, "Later expiry").press("Enter")
        expect(page.locator(".keys")).to_contain_text("left out as stale")
        page.get_by_role("img", name="Smile").locator(".u-over").hover(position={"x": 1, "y": 50})
        expect(page.locator(".readout")).to_have_text(re.compile(r"put 425: bid .* %\), ask .* %\), model .*; inside"))

        assert downloaded(page, "CSV").count("\n") == int(fact(page, "quotes").inner_text()) + 1
        assert json.loads(downloaded(page, "Download the market"))["model"] == client.get(path_of(name)).json()["model"]
        page.reload()
        link(page, "Price on it").click()
        expect(field(page, "model")).to_have_value(f"market:{name}")
        for label, text in (("strike", "500"), ("maturity", "2027-09-17")):
            field(page, label).fill(text)
        field(page, "right").select_option("put")
        press(page, "Price")
        expect(fact(page, "converged")).to_have_text("yes", timeout=COMPILING_MS)
        line = next(one for one in client.get("/web/chain.csv").text.splitlines() if re.match("2027-09-17.*,500,", one))
        bid, ask = map(float, line.split(",")[-2:])
        assert bid <= shown_price(page).expected <= ask

        link(page, "Markets").click()
        link(page, name).click()
        expect(chart(page, "Smile")).to_be_visible()


@on_desktop
def test_a_refused_chain_is_mended_and_shows_its_term_structure(visit, service, client):
    volatilities = {0.25: 0.3, 1: 0.25}
    lines = [
        f"{years},{strike},{level - 0.1 * math.log(strike / (100 * math.exp(0.04 * years)))}"
        for years, level in volatilities.items()
        for strike in range(70, 140, 5)
    ]
    stem = f"grid {uuid.uuid4().hex[:4]}"
    client.put(path_of(stem), json={"model": FLAT}).raise_for_status()
    with visit(service, "markets", expected_error="status of 4") as page:
        expect(link(page, stem)).to_be_visible()
        field(page, "spot").fill("100")
        field(page, "rate").fill("4%")
        page.get_by_label("other parameters").fill("dividend_yield=0")
        choose_file(page, "Chain file", f"{stem}.csv", "\n".join([f"maturity,{MARKUP},volatility", *lines]))
        expect(field(page, "market")).to_have_value(f"{stem} 2")
        page.get_by_label("strike column").select_option(MARKUP)
        press(page, "Calibrate")
        expect(fact(page, "inside bid and ask")).to_have_text("no spreads", timeout=COMPILING_MS)
        page.get_by_text("Each expiry's figures").click()
        expect(rows(page, "Expiries")).to_have_count(2)
        shown = [float(row.locator("td").nth(5).inner_text().rstrip(" %")) for row in rows(page, "Expiries").all()]
        assert shown == pytest.approx([100 * level for level in volatilities.values()], abs=0.05)
        first = page.url

        field(page, "model").select_option("heston")
        press(page, "Calibrate")
        expect(fact(page, "rho")).to_contain_text("−", timeout=COMPILING_MS)
        page.goto(first)
        expect(page.get_by_text("no longer the market of this name")).to_be_visible()
        press(page, "Store it under this name")
        expect(link(page, "Price on it")).to_be_visible()
    assert client.get(path_of(f"{stem} 2")).json()["type"] == "local_volatility"
    assert client.get(path_of(stem)).json()["model"] == FLAT


@on_desktop
def test_the_page_evaluates_a_table_as_the_pricers_do(visit, service):
    table = random_table(seed=1)
    times, spots = np.meshgrid([0, 0.03, 0.1, 0.1001, 0.5, 0.9, 1.25, 4], np.geomspace(5, 2000, 41))
    script = """async ([table, points]) => {
        const { sliceAt } = await import("./web/scripts/local.js");
        return points.map(([time, spot]) => sliceAt(table, time).at(spot));
    }"""
    with visit(service, "markets") as page:
        found = page.evaluate(script, [table, np.c_[times.ravel(), spots.ravel()].tolist()])
    assert found == pytest.approx(TableVolatility(VolatilityTable(**table))(times.ravel(), spots.ravel()), rel=1e-11)


@on_desktop
def test_options_and_files_are_priced_on_a_stored_market(visit, service, client, name):
    other = f"other {uuid.uuid4().hex[:4]}"
    for each in (name, other):
        client.put(path_of(each), json={"model": FLAT}).raise_for_status()
    with visit(service, "price") as page:
        field(page, "example").select_option("European vanilla")
        expect(page.get_by_text("quoted")).to_have_count(0)
        field(page, "model").select_option(label=name)
        expect(field(page, "strike")).to_have_value("4320")
        field(page, "spot").fill("4400")
        press(page, "Price")
        expect(chart(page, "Value against spot")).to_be_visible()
        assert black_scholes("call", 4320, 1, 4400, 0.2, 0.04) == shown_price(page)
        page.reload()
        expect(field(page, "spot")).to_have_attribute("placeholder", "4321")
        field(page, "spot").fill("")
        field(page, "example").select_option("continuous barrier")
        expect(field(page, "lower")).to_have_value("3670")

        field(page, "example").select_option("geometric basket")
        field(page, other).check()
        field(page, "correlation").fill("1")
        press(page, "Price")
        expect(page.get_by_text("first asset's spot")).to_be_visible()
        assert black_scholes("call", 4320, 1, 4321, 0.2, 0.04) == shown_price(page)
        field(page, "model").select_option("black_scholes")
        expect(field(page, "strike")).to_have_value("100")

        link(page, "Batch").click()
        field(page, "market").select_option(name)
        choose_file(page, "Batch file", "book.csv", "right,strike,maturity,exercise\nput,4000,2,european\n")
        expect(rows(page, "Rows")).to_contain_text([str(black_scholes("put", 4000, 2, 4321, 0.2, 0.04))[:8]])


@pytest.mark.parametrize("visit", ["phone"], indirect=True)
def test_a_market_opens_and_a_fit_is_cancelled_under_a_root_path_with_a_key(visit, tmp_path):
    """There is no worker, so the fit stays queued."""
    model = {"type": "local_volatility", "spot": 100, "volatility": random_table(seed=2)}
    key = {"Authorization": "Bearer right"}
    with Cluster(tmp_path, api_keys="right", root_path="/pricing") as cluster:
        front = cluster.add_front()
        front.client.put(path_of(MARKUP), json={"model": model}, headers=key).raise_for_status()
        with visit(SimpleNamespace(url=f"{front.url}/pricing"), "markets") as page:
            expect(page.get_by_role("dialog")).to_be_visible()
            page.keyboard.type("right\n")
            link(page, MARKUP).press("Enter")
            expect(chart(page, "Local volatility")).to_be_visible()
            expect(link(page, "Price a file on it")).to_be_visible()
            press(page, "Try an example")
            expect(page.get_by_role("progressbar")).to_be_visible()
            press(page, "Cancel")
            expect(page.get_by_text("Cancelled.")).to_be_visible()
            page.on("dialog", lambda question: question.accept())
            press(page, f"Delete {MARKUP}")
            expect(page.get_by_text("There are none yet")).to_be_visible()
        assert front.client.get("/v1/markets", headers=key).json() == []
