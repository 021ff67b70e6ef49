"""One key at each of the service's limits. A load prepares itself, and returns what it does over and over."""

import asyncio
import json
import random
from itertools import count

from schemas import limits
from schemas.examples import example
from tests.files import HEADER
from tests.services import slow_request
from workers.jobs import history
from workers.settings import Settings

CONNECTIONS = 200
LOADS = {}
SETTINGS = Settings()


def load(name):
    return lambda prepare: LOADS.setdefault(name, prepare)


def encoded(document):
    return json.dumps(document, separators=(",", ":")).encode()


def book_on(symbols):
    return encoded({"positions": [{"symbols": [name], "request": example("European vanilla")} for name in symbols]})


def quotes_on(symbols):
    return encoded({"quotes": [{"symbol": name, "spot": random.uniform(90, 110)} for name in symbols]})


def names(number):
    return [f"S{k}" for k in range(number)]


def drain(client, path):
    with client.stream("GET", path) as reply:
        return sum(map(len, reply.iter_raw()))


def at_once(client, requests, connections):
    """Send (method, path, body) on so many connections, with little work on this side, and return the replies."""
    waiting, replies = iter(requests), []

    async def send():
        reader, writer = await asyncio.open_connection(client.base_url.host, client.base_url.port)
        for method, path, body in waiting:
            head = f"{method} {path} HTTP/1.1\r\nHost: here\r\nAuthorization: {client.headers['authorization']}\r\n"
            writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)
            _, has_length, rest = (await reader.readuntil(b"\r\n\r\n")).partition(b"content-length: ")
            reading = reader.readexactly(int(rest.split()[0])) if has_length else reader.readuntil(b"\r\n0\r\n\r\n")
            replies.append(await reading)
        writer.close()

    async def send_all():
        await asyncio.gather(*(send() for _ in range(connections)))

    asyncio.run(send_all())
    return replies


@load("100,000 quotes on symbols that no book holds")
def unknown_quotes(client, _):
    body = quotes_on(names(limits.MAX_MARKET_QUOTES))
    return lambda: client.post("/v1/quotes", content=body)


def quoted_books(client, books, symbols):
    for number in range(books):
        client.put(f"/v1/books/{number}?wait={600 * (number == books - 1)}", content=book_on(names(symbols)))
    return lambda: (client.post("/v1/quotes", content=quotes_on(names(symbols))), client.get("/v1/books"))


load("500 quotes on 100 books")(lambda client, _: quoted_books(client, 100, 500))
load("quotes on 1,000 books, and their list")(lambda client, _: quoted_books(client, limits.MAX_BOOKS, 5))


@load("a book of 10,000 positions: put, quoted, read, deleted")
def large_book(client, _):
    book, quotes = book_on(names(limits.MAX_POSITIONS)), quotes_on(names(limits.MAX_POSITIONS))

    def cycle():
        client.put("/v1/books/large?wait=600", content=book)
        client.post("/v1/quotes", content=quotes)
        drain(client, "/v1/books/large?wait=600")
        client.delete("/v1/books/large")

    return cycle


@load("a history of 10,000 entries of 500 symbols, in each format")
def long_history(client, store):
    """The entries are written straight to the store, since that many revaluations would take minutes."""
    client.put("/v1/books/old?wait=600", content=book_on(names(500)))
    (book,) = (key for key in store.keys("sg:book:*") if store.hget(key, "name") == "old")
    before = json.loads(store.hget(book, "latest"))
    for revision in range(2, SETTINGS.book_history_length + 1):
        valuation = before | {"revision": revision, "delta": {name: random.random() for name in before["delta"]}}
        store.rpush(book.replace("book", "history"), history.entry_of(valuation, before))
        before = valuation
    store.hset(book, "revision", SETTINGS.book_history_length)
    return lambda: [drain(client, f"/v1/books/old/history?format={format}") for format in ("json", "csv", "xlsx")]


@load("a million rows: uploaded, streamed, downloaded in each format")
def large_batch(client, _):
    rows = (f"\nr{k},call,{50 + k / 10_000},1,100,0.2,0.04,european" for k in range(limits.MAX_BATCH_ROWS))
    body = (HEADER + "".join(rows)).encode()

    def cycle():
        job = client.post("/v1/batches", content=body).headers["location"]
        for path in ("events", "results", "results?format=csv", "results?format=xlsx"):
            drain(client, f"{job}/{path}")
        client.delete(f"{job}?forget=true")

    return cycle


@load("100,000 values of a surface, 16 times at once")
def surface_values(client, _):
    job = client.post("/v1/surfaces?wait=600", json=example("Bermudan vanilla", tolerance=1e-3)).json()
    points = [{"time": random.random(), "state": [random.uniform(70, 130)]} for _ in range(limits.MAX_POINTS)]
    request = "POST", f"/v1/surfaces/{job['result']['surface']}/values", encoded({"points": points})
    return lambda: at_once(client, [request] * 16, 16)


@load("implied volatilities of 10,000 quotes")
def long_chain(client, _):
    request = example("European vanilla", price=10)
    body = encoded([request | {"model": request["model"] | {"volatility": None}}] * limits.MAX_QUOTES)
    return lambda: client.post("/v1/implied-volatility?wait=600", content=body.replace(b',"volatility":null', b""))


@load("a request of 5 MB, on 501 assets")
def large_request(client, _):
    request, assets = slow_request(1), range(limits.MAX_ASSETS)
    correlation = [[0.999 ** abs(row - column) for column in assets] for row in assets]
    request["model"] |= {"spot": [0.2] * len(assets), "correlation": correlation}
    body = encoded(request | {"method": "auto"})
    return lambda: client.post("/v1/price?wait=600", content=body)


def open_jobs(client, requests):
    jobs = at_once(client, [("POST", "/v1/jobs", encoded(request)) for request in requests], CONNECTIONS)
    return [f"/v1/jobs/{json.loads(job)['id']}" for job in jobs]


def forget(client, jobs):
    at_once(client, [("DELETE", f"{job}?forget=true", b"") for job in jobs], CONNECTIONS)


@load("10,000 jobs opened and deleted, on 200 connections")
def backlog(client, _):
    requests = [slow_request(30) for _ in range(SETTINGS.max_open_jobs)]
    return lambda: forget(client, open_jobs(client, requests))


@load("2,000 streams, on 10,000 jobs that share one computation")
def streams(client, _):
    def cycle():
        jobs = open_jobs(client, [slow_request(20)] * SETTINGS.max_open_jobs)[: SETTINGS.max_open_streams]
        at_once(client, [("GET", f"{job}/events", b"") for job in jobs], len(jobs))

    return cycle


@load("formulas without pause, on 200 connections")
def flood(client, _):
    request, numbers = example("digital"), count()
    return lambda: at_once(
        client, [("POST", "/v1/price", encoded(request | {"label": str(next(numbers))}))] * 5000, CONNECTIONS
    )
