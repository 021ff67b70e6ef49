"""Routes about books and the quotes that move them."""

from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Header, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from app.http import events
from app.http.bodies import body_of
from app.http.description import json_body, problems, reference
from app.http.downloads import DOWNLOAD, Format, download
from app.http.histories import HistoryReader, history_events, history_table
from app.http.inputs import Wait, front_of, owner_of, patience_of
from app.http.job_events import EventPosition
from app.http.market_reading import Documents, markets_for, on_markets
from app.http.offloading import by_size, offloading_of, validated
from app.http.replies import json_reply
from schemas.books import Book, BookSummary, Holdings, Quotes, QuotesTaken, read_quotes
from schemas.documents import read_json
from schemas.examples import HOLDINGS, QUOTES
from schemas.limits import MAX_NAME_LENGTH
from workers.jobs.book_inputs import NewBook, bars_of, holdings_on, new_book, requests_in
from workers.jobs.book_records import Record, book_of, size_of
from workers.jobs.books import Books

FIRST_VALUE_SECONDS = 5.0
Name = Annotated[str, Path(max_length=MAX_NAME_LENGTH, openapi_examples={"a book": {"value": "equity desk"}})]
MOST_REVISIONS = 10**12
After = Annotated[int, Query(ge=0, le=MOST_REVISIONS, description="Only those after this revision.")]
Limit = Annotated[int | None, Query(ge=1, le=MOST_REVISIONS, description="Only the first so many.")]

router = APIRouter(prefix="/v1", tags=["books"], responses=problems(404, 422, 503))


def _books(http: Request) -> Books:
    return Books(front_of(http), owner_of(http))


def _read_book(body: bytes, documents: Documents, owner: str, most_seconds: float) -> NewBook:
    document = read_json(body)
    holdings = holdings_on(markets_for(requests_in(document), documents), document)
    return new_book(holdings, document["positions"], owner, most_seconds)


def _read_quotes(body: bytes, owner: str) -> tuple[int, list[bytes]]:
    quotes = read_quotes(read_json(body)).quotes
    return len(quotes), bars_of(quotes, owner)


def _book_json(record: Record) -> bytes:
    return to_json(book_of(record))


@router.put(
    "/books/{name}",
    response_model=Book,
    responses=problems(413),
    openapi_extra=json_body(reference(Holdings), {"three positions": HOLDINGS}),
)
async def put_book(http: Request, name: Name, wait: Wait = FIRST_VALUE_SECONDS) -> Response:
    """Store a book, in place of any of that name. Its history goes on; its positions start afresh."""
    books = _books(http)
    async with body_of(http) as body:
        await books.put(name, await on_markets(http, _read_book, body, books.owner, books.front.settings.max_seconds))
    return await read_book(http, name, wait)


@router.get("/books", response_model=list[BookSummary])
async def list_books(http: Request) -> Response:
    """This key's books, without their positions."""
    books = _books(http)
    return StreamingResponse(books.summaries(await books.listed()), media_type="application/json")


@router.get("/books/{name}", response_model=Book)
async def read_book(http: Request, name: Name, wait: Wait = 0) -> Response:
    """The book with its latest value. `wait` holds the reply while a revaluation is pending."""
    books = _books(http)
    with patience_of(http, wait) as patience:
        await books.settle(name, patience)
    async with offloading_of(http).books.of(books.owner):
        record = await books.record(name)
        return json_reply(await by_size(http, size_of(record), _book_json, record))


@router.delete("/books/{name}", status_code=HTTPStatus.NO_CONTENT)
async def delete_book(http: Request, name: Name) -> None:
    """Forget the book and its history."""
    await _books(http).delete(name)


@router.post(
    "/quotes",
    status_code=HTTPStatus.ACCEPTED,
    response_model=QuotesTaken,
    responses=problems(413),
    openapi_extra=json_body(reference(Quotes), {"two quotes": QUOTES}),
)
async def post_quotes(http: Request) -> Response:
    """Reprice the positions on these symbols. In a burst the last quote wins, but every one can hit a barrier."""
    async with body_of(http) as body:
        taken = await _books(http).quote(*await validated(http, _read_quotes, body, owner_of(http)))
    return json_reply(taken, HTTPStatus.ACCEPTED)


@router.get("/books/{name}/history", response_class=Response, responses=DOWNLOAD)
async def read_history(
    http: Request, name: Name, format: Format = "json", after: After = 0, limit: Limit = None
) -> Response:
    """The book's valuations, oldest first."""
    reader = await HistoryReader.after(http, _books(http), name, after)
    return await download(history_table(reader, format, limit), format, "history")


@router.get("/books/{name}/events", response_class=Response, responses=events.DESCRIPTION)
async def follow_book(http: Request, name: Name, last_event_id: Annotated[str | None, Header()] = None) -> Response:
    """An event `value` for each entry of the history, and then for each new one. It ends if the book is deleted."""
    after = EventPosition.after(last_event_id).revision or 0
    return events.EventStream(history_events(await HistoryReader.after(http, _books(http), name, after)))
