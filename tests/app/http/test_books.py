import csv
import io
import uuid
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest
from python_calamine import CalamineWorkbook

from schemas.books import Valuation
from schemas.examples import example
from tests.clusters import Cluster
from tests.files import black_scholes
from tests.services import events_of, eventually, slow_request

YEAR = 365 * 86_400


class Desk:
    """A book, with symbols that no other test quotes."""

    def __init__(self, client):
        self.client, self.suffix = client, uuid.uuid4().hex
        self.path = f"/v1/books/=desk é {self.suffix}"

    def put(self, *positions):
        named = [
            position | {"symbols": [symbol + self.suffix for symbol in position["symbols"]]} for position in positions
        ]
        return self.client.put(self.path, params={"wait": 80}, json={"positions": named})

    def quote(self, *spots, symbol="A", **more):
        quotes = [{"symbol": symbol + self.suffix, "spot": spot, **more} for spot in spots]
        return self.client.post("/v1/quotes", json={"quotes": quotes})

    def settled(self):
        return self.client.get(self.path, params={"wait": 80}).json()


@pytest.fixture
def desk(client):
    return Desk(client)


def position(sample="European vanilla", quantity=1, symbols="A", **option):
    request = example(sample)
    request["option"] = request["option"] | option
    return {"label": sample, "quantity": quantity, "symbols": list(symbols), "request": request}


def call(spot, volatility=0.2):
    return black_scholes("call", 100, 1, spot, volatility, 0.03)


def test_a_quote_reprices_only_its_symbols_positions(desk):
    before = desk.put(position(quantity=10), position(quantity=-4, symbols="B")).json()
    assert abs(before["value"] - 6 * call(100)) <= before["error"] + 1e-12 and not before["pending"]
    assert desk.quote(110, volatility=0.3).status_code == 202
    assert desk.quote(1, symbol="C").json()["unknown_symbols"] == ["C" + desk.suffix]
    after = desk.settled()
    assert after["value"] == pytest.approx(10 * call(110, 0.3) - 4 * call(100), abs=1e-3)
    assert after["positions"][1] == before["positions"][1]
    slope = (call(110.01, 0.3) - call(109.99, 0.3)) / 0.02
    assert after["delta"]["A" + desk.suffix] == pytest.approx(10 * slope, rel=1e-4)

    table = list(csv.DictReader(io.StringIO(desk.client.get(desk.path + "/history?format=csv").text)))
    assert [float(row["value"]) for row in table] == [before["value"], after["value"]]
    assert float(table[1][f"delta.A{desk.suffix}"]) == after["delta"]["A" + desk.suffix]


def test_a_burst_of_a_thousand_quotes_ends_with_the_last(desk):
    desk.put(position(), position("arithmetic basket", 0, "ABC"))
    for k in range(1, 1001):
        desk.quote(100 + k / 100)
    assert desk.settled()["value"] == pytest.approx(call(110), abs=1e-4)
    values = [entry["value"] for entry in desk.client.get(desk.path + "/history").json()]
    assert values == sorted(values)  # an older result never follows a newer one

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(desk.quote, range(50, 250)))
    desk.quote(70, 80, 90)
    book = desk.settled()
    assert book["value"] == pytest.approx(call(90), abs=1e-4) and book["revision"] < 1200


def test_positions_remember_quotes_that_were_coalesced(desk):
    kinds = ("continuous barrier", "continuous lookback")
    desk.put(*map(position, kinds), position(kinds[0], knock="in"), position("performance award", symbols="ABCDE"))
    desk.quote(130, 85, 100)
    desk.quote(104)
    knock_out, lookback, knock_in, award = desk.settled()["positions"]
    assert (knock_out["value"], knock_in["value"]) == (0, pytest.approx(call(104), abs=1e-4))
    for held, option in ((lookback, {"extreme": 130}), (award, {"initial_spot": award["request"]["model"]["spot"]})):
        request = held["request"]
        spot = [104, *request["model"]["spot"][1:]] if held is award else 104
        alone = desk.client.post(
            "/v1/price", json={"option": request["option"] | option, "model": request["model"] | {"spot": spot}}
        )
        assert held["value"] == pytest.approx(alone.json()["price"], abs=1e-3)


def test_what_expires_or_lacks_a_fixing_is_reported_with_no_quote(desk):
    book = desk.put(position(), position(maturity=1 / YEAR), position("geometric Asian", fixings=[1 / YEAR, 1])).json()
    book = eventually(lambda: (book := desk.settled())["unpriced"] == 2 and book)
    assert book["value"] == pytest.approx(call(100)) and len(book["warnings"]) == 2
    faults = [held["problem"]["errors"][0]["field"] for held in book["positions"][1:]]
    assert faults == ["option.maturity", "option.past_fixings"] and book["positions"][1]["value"] is None


def test_a_heavy_book_is_valued_in_parts(desk):
    heavy = {"quantity": 1, "symbols": ["A"] * 100, "request": slow_request(0.4)}
    desk.put(heavy, heavy, position(quantity=3))
    desk.quote(100)
    book = desk.settled()
    assert book["value"] == pytest.approx(sum(held["value"] for held in book["positions"])) and book["revision"] == 2


def test_events_resume_and_end_with_the_book(desk):
    desk.put(position())
    desk.quote(101)
    with desk.client.stream("GET", desk.path + "/events", headers={"Last-Event-ID": "1"}) as stream:
        events = events_of(stream)
        name, revision, entry = next(events)
        assert (name, revision, entry["value"]) == ("value", "2", pytest.approx(call(101), abs=1e-4))
        desk.put(position(quantity=2))
        assert next(events)[2]["value"] == pytest.approx(2 * call(100))
        assert desk.client.delete(desk.path).status_code == 204 and list(events) == []
    assert desk.client.get(desk.path).status_code == desk.client.delete(desk.path).status_code == 404
    assert desk.quote(100).json()["books"] == []


def test_refusals_name_the_position(desk):
    unpriceable = position()
    unpriceable["request"]["method"] = "exercise_boundary"
    for bad, field in (
        (position(symbols="AB"), "symbols"),
        (position(strike=-1), "request.option.strike"),
        (unpriceable, "request.method"),
    ):
        assert desk.put(position(), bad).json()["errors"][0]["field"] == f"positions.1.{field}"
    assert desk.quote(-1).json()["errors"][0]["field"] == "quotes.0.spot"
    assert desk.put().json()["value"] == 0


def test_a_long_history_is_trimmed_paged_and_exact_in_every_format(tmp_path):
    with Cluster(tmp_path, book_history_length=120) as cluster:
        desk, symbols = Desk(cluster.add_front().client), [f"S{k}" for k in range(60)]
        cluster.add_worker()
        seen = [desk.put(*(position(symbols=[symbol]) for symbol in symbols)).json()]
        for k in range(1, 260):
            desk.quote(100 + k / 10, symbol=symbols[k % 60])
            seen.append(desk.settled())
        seen.append(desk.put(position(symbols=["other"])).json())
        kept = [{name: book[name] for name in Valuation.model_fields} for book in seen[-120:]]
        assert cluster.redis.llen(cluster.redis.keys("sg:history:*")[0]) < 220

        def history(**asked):
            return desk.client.get(desk.path + "/history", params=asked)

        assert history().json() == kept and history(after=261).json() == []
        assert history(after=150, limit=70).json() == kept[9:79] and history(limit=1).json() == kept[:1]
        table = list(csv.DictReader(io.StringIO(history(format="csv").text)))
        deltas = [{name[6:]: float(cell) for name, cell in row.items() if "delta." in name and cell} for row in table]
        assert deltas == [valuation["delta"] for valuation in kept]
        assert len(history(format="csv", after=260).text.splitlines()[0].split(",")) == 6
        sheet = CalamineWorkbook.from_filelike(io.BytesIO(history(format="xlsx").content)).get_sheet_by_index(0)
        assert [row[2] for row in sheet.to_python()[1:]] == [valuation["value"] for valuation in kept]
        with desk.client.stream("GET", desk.path + "/events", headers={"Last-Event-ID": "250"}) as stream:
            assert [entry for _, _, entry in islice(events_of(stream), 11)] == kept[-11:]
