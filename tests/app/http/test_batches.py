import csv
import gzip
import io
import json
import uuid

import polars as pl
import pytest

from schemas.examples import HISTORY
from tests.files import CLEAN, CLEAN_PRICES, HEADER, black_scholes
from tests.services import events_of, eventually, quick_request, slow_request


def big_book(rows):
    return HEADER + "".join(f"\nr{k},call,{50 + k % 100},1,100,0.2,0.04,european" for k in range(rows))


def results(client, job, format="json"):
    return client.get(f"/v1/jobs/{job['id']}/results", params={"format": format})


def test_a_form_with_a_bad_row(client):
    book = CLEAN.replace(",rate", ",desk").replace("\nb", "\nbad,call,x,1,1,1,1,european\nb")
    reply = client.post("/v1/batches?wait=60", files={"file": ("book.xlsx", book)}, data={"rate": "0.04"})
    job = reply.json()
    assert (reply.status_code, job["kind"], job["progress"]) == (200, "batch", 1)
    assert [job["result"][count] for count in ("rows", "priced", "failed")] == [3, 2, 1]
    assert "'desk'" in job["result"]["warnings"][0]
    first, bad, _ = client.get(job["result"]["results"]).json()
    assert first["price"] == pytest.approx(CLEAN_PRICES[0]) and first["input"]["desk"] == "0.04"
    assert (bad["row"], bad["label"], bad["problem"]["errors"][0]["column"]) == (2, "bad", "strike")
    assert len(results(client, job, "JSONL").text.splitlines()) == 3
    for query, rows in (("only=bad", [2]), ("limit=2", [1, 2])):
        assert [row["row"] for row in client.get(f"{job['result']['results']}?{query}").json()] == rows
    assert results(client, job, "xlsx").content[:2] == b"PK"
    assert results(client, job, "pdf").json()["errors"][0]["field"] == "format"


def test_packed_positions_are_refused_with_columns_then_solved_and_totalled(client):
    quote, rows = black_scholes("put", 95, 1, 100, 0.3, 0.04), 1200  # more than one block
    book = gzip.compress(
        ("ticker,right,strike,T,Ref,Mark,qty" + f"\nAAA,call,1,1,100,0,1\nAAA,put,95,1,100,{quote},2" * rows).encode()
    )
    parameters = {"wait": 60, "solve": "volatility", "exercise": "american", "rate": 0, "dividend_yield": 0}
    (fault,) = client.post("/v1/batches", content=book, params=parameters | {"ignore": "Ref"}).json()["errors"]
    assert (fault["field"], fault["columns"][0]) == ("model.spot", "Ref")
    job = client.post("/v1/batches", content=book, params=parameters | {"column.spot": "Ref"}).json()
    totals = job["result"]["totals"]
    assert totals["left_out"] == rows and totals["values"] == {"AAA": pytest.approx(2 * rows * quote)}
    solved = pl.read_parquet(results(client, job, "parquet").content)["implied_volatility"]
    assert solved.null_count() == rows and black_scholes("put", 95, 1, 100, solved[-1], 0) == pytest.approx(quote)


def test_several_blocks_come_back_in_order(client):
    job = client.post("/v1/batches?wait=60", content=big_book(60_000)).json()
    rows = list(csv.DictReader(io.StringIO(results(client, job, "csv").text)))
    assert [row["label"] for row in rows] == [f"r{k}" for k in range(60_000)]
    assert float(rows[-1]["price"]) == pytest.approx(black_scholes("call", 149, 1, 100, 0.2, 0.04))


def test_rows_stream_once_each_across_dropped_connections(client):
    requests = [quick_request() if k % 50 == 0 else {"label": "bad"} for k in range(1500)] + [slow_request(1)]
    reply = client.post("/v1/batches", json=requests)
    rows, headers, name = [], {}, None
    while name != "done":
        with client.stream("GET", reply.headers["location"] + "/events", headers=headers) as stream:
            for name, headers["Last-Event-ID"], data in events_of(stream):
                if name == "rows":
                    rows += data
                    break
    assert reply.status_code == 202
    assert sorted(rows, key=lambda row: row["row"]) == results(client, reply.json()).json()
    assert client.get(reply.headers["location"] + "/events", headers=headers).status_code == 204


def test_a_slow_row_holds_up_no_other_and_a_cancelled_batch_keeps_what_is_done(client):
    job = client.post("/v1/batches", json=[slow_request(300), *(quick_request() for _ in range(20))]).json()
    eventually(lambda: len(results(client, job).json()) == 20)
    assert client.post("/v1/price", json=quick_request()).json()["converged"]
    cancelled = client.delete(f"/v1/jobs/{job['id']}").json()
    assert (cancelled["status"], cancelled["progress"]) == ("cancelled", pytest.approx(20 / 21))
    done = results(client, job)
    assert done.headers["job-status"] == "cancelled" and [row["row"] for row in done.json()] == list(range(2, 22))


def test_idempotency_key(client):
    headers = {"Idempotency-Key": uuid.uuid4().hex}
    first, second, other = (client.post("/v1/batches", content=CLEAN + end, headers=headers) for end in ("", "", "\n"))
    assert first.json()["id"] == second.json()["id"] and other.status_code == 422


def test_refusals(client):
    def post(**how):
        reply = client.post("/v1/batches", **how)
        return reply.status_code, reply.json()["errors"][0]["field"]

    assert post(content=CLEAN, params={"date_order": "x"}) == (422, "date_order")
    assert post(content=b"x", headers={"Content-Type": "multipart/form-data; boundary=b"}) == (422, "body")
    assert post(files=[("file", CLEAN), ("file", CLEAN)]) == (422, "file")
    assert client.post("/v1/estimates", content=b" " * 11 * 2**20).status_code == 413
    assert client.get("/v1/jobs/unknown/results").status_code == 404


def test_estimates_can_be_pasted_in_as_a_model(client):
    found = client.post("/v1/estimates?factors=1", content=json.dumps(HISTORY)).json()
    assert found["assets"] == ["ACME", "GLOBEX"] and 0.9 < found["variance_explained"] < 1
    assert client.post("/v1/price", json=quick_request(model=found["model"])).json()["converged"]
