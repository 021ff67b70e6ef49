import csv
import io
import json
import random
import uuid
from pathlib import Path

import polars as pl
import pytest
from python_calamine import CalamineWorkbook

from schemas.examples import CHAIN, CHAIN_TABLE
from tests.files import black_scholes
from tests.services import Service, events_of, workers_held

EXAMPLE = Path(__file__).parents[3] / "examples/market/chain.csv"
VOLATILITIES = [f"{side}_volatility" for side in ("bid", "ask", "quote", "model")]
COLUMNS = ["row", "label", "maturity", "expiry", "right", "strike", "exercise", "bid", "ask", *VOLATILITIES]
COLUMNS += ["model_price", "model_error", "inside", "used", "left_out"]


def flat_chain(strikes=range(80, 125, 5), label="q"):
    """At a volatility of 25 % and a rate of 3 %."""
    quotes = [
        {"maturity": years, "right": right, "strike": strike, "label": label}
        | {
            side: black_scholes(right, strike, years, 100, 0.25 + gap, 0.03)
            for side, gap in (("bid", -0.003), ("ask", 0.003))
        }
        for years in (0.5, 1)
        for strike in strikes
        for right in ("call", "put")
    ]
    return {"spot": 100, "exercise": "european", "quotes": quotes}


def fitted(client, **how):
    reply = client.post("/v1/calibrations", params={"wait": 80} | how.pop("params", {}), **how)
    assert reply.status_code == 200 and reply.json()["status"] == "done", reply.text
    return reply.json()


def results(client, job, **parameters):
    return client.get(f"/v1/jobs/{job['id']}/results", params=parameters)


def test_a_table_becomes_a_market_that_prices_as_its_results_say(client):
    name, table = uuid.uuid4().hex, EXAMPLE.read_text() + "soon,European,1,2,500,1,2\n"
    job = fitted(client, files={"file": ("chain.csv", table)}, data={"market": name})
    result, rows = job["result"], results(client, job).json()
    assert (job["kind"], job["progress"], result["quotes"], result["valuation_date"]) == (
        "calibration",
        1,
        182,
        "2027-03-01",
    )
    assert list(rows[0]) == [*COLUMNS, "line", "input"] and [row["row"] for row in rows] == list(range(1, 183))
    assert sum(row["used"] for row in rows) == result["used"] == result["inside"] >= 90
    assert (rows[-1]["used"], rows[-1]["inside"], rows[-1]["line"]) == (False, None, 93) and "'soon'" in rows[-1][
        "left_out"
    ]
    assert client.get(f"/v1/markets/{name}").json()["model"] == result["model"]
    row = next(row for row in rows[100:] if row["used"])
    option = {"type": "vanilla", "right": row["right"], "strike": row["strike"], "maturity": row["expiry"]}
    priced = client.post(
        "/v1/price", json={"option": option, "model": result["model"], "valuation_date": "2027-03-01"}
    ).json()
    assert abs(priced["price"] - row["model_price"]) <= priced["error"] + row["model_error"]
    assert row["bid"] == float(row["input"]["Bid"]) and row["bid"] <= priced["price"] <= row["ask"]
    header = next(csv.reader(io.StringIO(results(client, job, format="csv").text)))
    assert header[0] == "Expiry (input)" and header[-len(COLUMNS) :] == COLUMNS


def test_a_body_of_several_blocks_comes_back_in_order_in_every_format_with_its_text_as_text(client):
    chain = flat_chain([80 + k / 32 for k in range(1300)], label="=1+1")
    job = fitted(client, json=chain)
    rows = results(client, job).json()
    assert [(row["strike"], row["bid"]) for row in rows] == [(one["strike"], one["bid"]) for one in chain["quotes"]]
    assert list(rows[0]) == COLUMNS and rows[-1]["model_volatility"] == pytest.approx(0.25, abs=1e-3)
    assert rows[-1]["ask_volatility"] == pytest.approx(0.253, abs=1e-3)
    assert list(map(json.loads, results(client, job, format="jsonl", limit=5001).text.splitlines())) == rows[:5001]
    assert pl.read_parquet(results(client, job, format="parquet").content).to_dicts() == rows
    assert results(client, job, format="csv", limit=1).text.splitlines()[1].startswith("1,'=1+1,0.5,,call,80")
    book = CalamineWorkbook.from_filelike(io.BytesIO(results(client, job, format="xlsx", limit=1).content))
    assert [line[:3] for line in book.get_sheet_by_index(0).to_python()] == [COLUMNS[:3], [1, "=1+1", 0.5]]


def test_bad_quotes_are_the_used_ones_outside_bid_and_ask(client):
    job = fitted(client, content=EXAMPLE.read_bytes(), params={"model": "Merton"})
    result, bad = job["result"], results(client, job, only="bad").json()
    assert result["model"]["type"] == "merton" and len(bad) == result["used"] - result["inside"] > 0
    assert all(row["used"] and not row["bid"] <= row["model_price"] <= row["ask"] for row in bad)


def test_the_documents_examples_fit_and_a_day_count_stays_with_its_market(client):
    name = uuid.uuid4().hex
    assert fitted(client, json=CHAIN)["result"]["rms_volatility"] < 0.002
    result = fitted(client, content=CHAIN_TABLE, params={"day_count": "act/360", "market": name})["result"]
    assert result["used"] == result["inside"] and result["forwards"][0]["maturity"] == 184 / 360
    assert result["day_count"] == client.get(f"/v1/markets/{name}").json()["day_count"] == "act/360"
    assert "heston" in client.get("/v1/capabilities").json()["calibrations"]


@pytest.mark.parametrize(
    ("body", "parameters", "field"),
    [
        (CHAIN_TABLE, {"model": "sabr"}, "model"),
        (CHAIN_TABLE, {"market": " SPX"}, "market"),
        ("right,strike,T,bid,ask\ncall,100,1,0,0", {}, "quotes"),
        ('{"quotes": [{"maturity": 1, "strike": "x"}]}', {}, "quotes.0.strike"),
    ],
)
def test_what_can_be_checked_early_is_refused_at_once(client, body, parameters, field):
    reply = client.post("/v1/calibrations", content=body, params=parameters)
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)


def test_a_refusal_by_the_fit_is_the_jobs_problem(client):
    job = client.post("/v1/calibrations?wait=80", content="strike,T,iv\n100,1,0.2\n110,1,0.2").json()
    assert (job["status"], job["problem"]["errors"][0]["field"]) == ("failed", "spot")
    assert results(client, job).json() == []


def test_a_cancelled_job_stores_no_market_and_another_is_followed_to_its_end(client):
    name = uuid.uuid4().hex
    with workers_held(client, 2) as release:
        first, second = (client.post(f"/v1/calibrations?market={name}{k}", json=CHAIN) for k in (1, 2))
        assert first.status_code == 202 and client.delete(first.headers["location"]).json()["status"] == "cancelled"
        release()
    with client.stream("GET", second.headers["location"] + "/events") as stream:
        assert [name for name, _, _ in events_of(stream)][-1] == "done"
    assert [client.get(f"/v1/markets/{name}{k}").status_code for k in (1, 2)] == [404, 200]


def test_an_idempotency_key_names_one_job_until_it_is_forgotten(client):
    headers = {"Idempotency-Key": uuid.uuid4().hex}
    first, again = (fitted(client, json=CHAIN, headers=headers) for _ in range(2))
    assert first["id"] == again["id"]
    assert client.post("/v1/calibrations?model=nig", json=CHAIN, headers=headers).status_code == 422
    client.delete(f"/v1/jobs/{first['id']}?forget=true")
    assert results(client, first).status_code == 404


def test_the_limits_on_a_keys_store_and_on_time(tmp_path):
    with Service(tmp_path, "--workers", "1", store_mb_per_key=1, max_seconds=1e-6) as service:
        large = "strike,T,iv,note" + f"\n100,1,0.2,{random.Random(1).randbytes(2**20).hex()}"
        assert service.client.post("/v1/calibrations", content=large).status_code == 429
        job = service.client.post("/v1/calibrations?wait=80", json=flat_chain()).json()
        assert job["status"] == "failed" and "not fitted within" in job["problem"]["detail"]
