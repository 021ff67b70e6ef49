"""Routes about markets."""

from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from app.http.bodies import body_of
from app.http.description import json_body, problems, reference
from app.http.market_reading import markets_of
from app.http.offloading import validated
from app.http.replies import json_reply
from schemas.documents import read_json
from schemas.markets import MarketName, MarketSummary, MarketTerms, StoredMarket
from workers.jobs.markets import NewMarket, new_market

Name = Annotated[MarketName, Path(openapi_examples={"a market": {"value": "ACME"}})]
EXAMPLE = {
    "model": {"type": "black_scholes", "spot": 100, "rate": 0.04, "volatility": 0.2},
    "valuation_date": "2030-01-02",
}

router = APIRouter(prefix="/v1/markets", tags=["markets"], responses=problems(404, 422, 503))


def _read_market(body: bytes, name: str) -> NewMarket:
    return new_market(read_json(body), name)


@router.put(
    "/{name:path}",
    response_model=StoredMarket,
    responses=problems(413),
    openapi_extra=json_body(reference(MarketTerms), {"a flat volatility": EXAMPLE}),
)
async def put_market(http: Request, name: Name) -> Response:
    """Store a model under a name, in place of any other, and reprice the books that follow it."""
    async with body_of(http) as body:
        market = await validated(http, _read_market, body, name)
        await markets_of(http).put(name, market)
    return json_reply(market.reply())


@router.get("", response_model=list[MarketSummary])
async def list_markets(http: Request) -> Response:
    """This key's markets, without their models."""
    return json_reply(await markets_of(http).summaries())


@router.get("/{name:path}", response_model=StoredMarket)
async def read_market(http: Request, name: Name) -> Response:
    """The market as it was put."""
    return json_reply((await markets_of(http).read(name)).reply())


@router.delete("/{name:path}", status_code=HTTPStatus.NO_CONTENT)
async def delete_market(http: Request, name: Name) -> None:
    """Forget the market. Jobs keep their copy; positions on it have no price until it is put again."""
    await markets_of(http).delete(name)
