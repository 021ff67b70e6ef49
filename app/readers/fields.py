"""The fields that a column can fill, read from the schemas, and the names that people give them."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from functools import cache, lru_cache
from typing import Any, NamedTuple, get_args

from schemas.base import type_name
from schemas.options import Barrier
from schemas.quanto import Quanto
from schemas.registry import AnyModel, AnyOption
from schemas.request import PriceRequest

# The first name of a field that a file has is the one used; the field's own name comes before all.
OTHER_NAMES = {
    "label": "id trade_id position_id reference ref name contract_symbol option_symbol symbol ticker contract",
    "option.type": "option_type product product_type instrument_type",
    "option.right": "call_put put_call cp pc cp_flag call_or_put put_or_call option_right contract_type",
    "option.strike": "strike_price exercise_price k",
    "option.maturity": "t ttm tte time_to_maturity time_to_expiry time_to_expiration years_to_expiry years expiry "
    "expiration expiry_date expiration_date maturity_date exdate exp_date expire_date expires "
    "expiration_timestamp exp tenor term "
    "days_to_expiry days_to_expiration days_to_maturity dte days",
    "option.exercise": "exercise_style exercise_type style option_style",
    "option.lower": "lower_barrier",
    "option.upper": "upper_barrier",
    "model.type": "model",
    "model.spot": "spot_price underlying_price current_price stock_price underlying_last und_price s s0 "
    "underlying_last_price active_underlying_price underlying_value underlying_mark underlying_close "
    "regular_market_price",
    "model.volatility": "vol implied_volatility implied_vol impl_volatility impl_vol imp_vol iv mark_iv iv_mean mid_iv",
    "model.rate": "risk_free_rate interest_rate risk_free rf rfr r domestic_rate",
    "model.dividend_yield": "div_yield dividend_rate q foreign_rate yield",
    "model.correlation": "corr",
    "model.quanto.volatility": "quanto_vol",
    "model.quanto.correlation": "quanto_corr",
    "valuation_date": "value_date pricing_date as_of_date as_of effective_date quote_date data_date date",
    "tolerance": "tol",
    "quote.bid": "bid_price best_bid bid_px px_bid bid_sell",
    "quote.ask": "ask_price best_ask best_offer offer ask_px px_ask ask_buy",
    "quote.mid": "mid_price midpoint px_mid",
    "quote.price": "option_price market_price mark mark_price premium close close_price settle settlement_price",
    "quote.last": "last_price last_sale ltp px_last last_trade_price latest",
    "position.quantity": "qty qty_quantity position pos net_quantity contracts lots",
    "position.multiplier": "mult contract_multiplier contract_size shares_per_contract lot_size",
    "position.side": "long_short buy_sell direction quantity_direction action",
}
MARKET_PATH = "model.market"
QUANTO = "model.quanto"
NESTED = {QUANTO: Quanto}  # objects whose fields have columns of their own
# What a row holds beside its request.
QUOTES = ("quote.bid", "quote.ask", "quote.mid", "quote.price", "quote.last")
QUANTITY, MULTIPLIER, SIDE = "position.quantity", "position.multiplier", "position.side"
BESIDE = (*QUOTES, QUANTITY, MULTIPLIER, SIDE)
# What a calibration takes of a model and a request. It fits the rest, or has no use for it.
CHAIN_TERMS = (
    "model.spot model.rate model.dividend_yield model.dividends model.underlying valuation_date day_count calendar"
)
UNDERLYING_NAMES = "underlying underlying_symbol underlying_ticker und_symbol act_symbol root root_symbol"
ROOT_NAMES = "root root_symbol option_root trading_class"  # which tell SPXW from SPX, and AMD1 from AMD
INDEX_NAMES = "estimated_delivery_price index_price"  # the spot, where the underlying's price is a forward
TICKER_NAMES = "ticker symbol instrument financial_instrument financial_instrument_description"  # or contracts
CLASS_NAMES = "security_type sec_type asset_class asset_category asset_type"  # which tell shares from options
IMPLIED_NAMES = ("iv", "markiv", "midiv", "impl", "impvol")  # an untraded option shows 0 there
PERCENT_NAMES = ("markiv",)
VAGUE_NAMES = ("date", "effectivedate", "yield", "term", "days")  # used, with a warning
# These count only if their cells fit, and no parameter gives their field.
WEAK_NAMES = (
    "date data_date exp expire_date expiration_timestamp contract_type iv_mean mid_iv underlying_last_price "
    "active_underlying_price underlying_value underlying_mark underlying_close regular_market_price calendar"
)
DAY_NAMES = ("days", "dte")
# Fields whose names also head ordinary columns. They count only where some row's option or model has them.
EVERYDAY_NAMES = (
    "alpha beta delta theta rho sigma kappa nu c g m y value state step cash average payment months dates bonus"
)
UNIT = re.compile(r"[(\[]?(%|\b(?:in )?(?:pct|percent)|(?<=[(\[])(?:in )?(?:years?|yrs|days|usd|eur|gbp|[$€£]))[)\]]?$")
# Ordinary words that are a slip of the fingers away from a field's name.
NO_MISSPELLINGS = (
    "account amount stop post mode rank ratio weight debate table level power owner super expired bid_iv ask_iv "
    "quant quanta quants"
)
SNAPSHOT = re.compile(r" (?:1545|eod)$")  # CBOE's vendor data names the time of day
LIKENESS = 0.8
LONGEST_NAME = 60
REMEMBERED_NAMES = 10_000


class Field(NamedTuple):
    """One field of a request that a column can fill."""

    path: str
    holds: frozenset[str]  # JSON's types
    owners: frozenset[str]  # the option or model types that have it; none for a field of the request itself

    @property
    def name(self) -> str:
        return self.path.partition(".")[2] or self.path

    @property
    def takers(self) -> frozenset[str]:
        """The owners whose rows a parameter fills. A mixed book's exercise is that of its listed options."""
        return self.owners - {type_name(Barrier)} if self.name in ("exercise", "exercise_dates") else self.owners

    @property
    def kind_path(self) -> str:
        """The field that says whether a row has this one."""
        return self.path.partition(".")[0] + ".type"


def _types(schema: dict[str, Any]) -> set[str]:
    branches = schema.get("anyOf") or schema.get("oneOf")
    if branches:
        return set().union(*map(_types, branches))
    kind = schema.get("type", "object")
    return {"word" if "enum" in schema or "const" in schema else "date" if "format" in schema else kind} - {"null"}


@cache
def fields() -> dict[str, Field]:
    document = PriceRequest.model_json_schema()
    own = {name: schema for name, schema in document["properties"].items() if name not in ("option", "model")}
    found = {name: Field(name, frozenset(_types(schema)), frozenset()) for name, schema in own.items()}
    for part, union in (("option", AnyOption), ("model", AnyModel)):
        for owner in get_args(union):
            for name, schema in document["$defs"][owner.__name__]["properties"].items():
                known = found.get(path := f"{part}.{name}", Field(path, frozenset(), frozenset()))
                found[path] = Field(path, known.holds | _types(schema), known.owners | {type_name(owner)})
    for path, nested in NESTED.items():
        for name, schema in document["$defs"][nested.__name__]["properties"].items():
            found[f"{path}.{name}"] = Field(f"{path}.{name}", frozenset(_types(schema)), found[path].owners)
    del found["model.quoted"]  # only a calibration writes it, and a file's "Quoted" is something else
    found[MARKET_PATH] = Field(MARKET_PATH, frozenset({"string"}), frozenset())
    return found | {
        path: Field(path, frozenset({"word" if path == SIDE else "number"}), frozenset()) for path in BESIDE
    }


@lru_cache(REMEMBERED_NAMES)
def _key_of(name: str) -> tuple[str, str]:
    lowered = SNAPSHOT.sub("", name.casefold().replace("_", " ").strip())
    unit = UNIT.search(lowered)
    return "".join(filter(str.isalnum, lowered[: unit.start()] if unit else lowered)), unit[1] if unit else ""


def key_of(name: str) -> tuple[str, str]:
    """A column's name without case, punctuation or unit, and that unit."""
    return _key_of(name[:LONGEST_NAME])


def keys_of(text: str) -> set[str]:
    """Of names separated by spaces."""
    return {key_of(name)[0] for name in text.split()}


def describes_quote(path: str) -> bool:
    """Whether a calibration reads this field beside a quote's premium or volatility."""
    return path in ("label", *CHAIN_TERMS.split()) or path.startswith(("option.", QUANTO))


def path_of(name: str) -> str | None:
    """The field that a name usually stands for."""
    return next(iter(names().get(key_of(name)[0], ([], 0))[0]), None)


@cache
def names() -> dict[str, tuple[list[str], int]]:
    """By key: the fields that it may mean, and its rank among a field's names."""
    known: dict[str, tuple[list[str], int]] = {}
    for path, field in fields().items():
        if path not in ("model.type", MARKET_PATH):  # alone, their last names mean other things
            known.setdefault(key_of(field.name)[0], ([], 0))[0].append(path)
        known.setdefault(key_of(path)[0], ([path], 0))
    for path, others in OTHER_NAMES.items():
        known |= {key_of(name)[0]: ([path], rank) for rank, name in enumerate(others.split(), 1)}
    return known


def header_score(record: Sequence[str]) -> int:
    """How many fields a record names."""
    return len(names().keys() & {key_of(name)[0] for name in record if not name[:1].isdigit()})


def misspelling_of(key: str, paths: list[str]) -> str | None:
    """The field among these whose name is a slip of the fingers away."""
    if key in keys_of(NO_MISSPELLINGS):
        return None
    for known, (meant, _) in names().items():
        if meant[0] in paths and len(known) > 3 and abs(len(known) - len(key)) <= 1:
            if sorted(known) == sorted(key) or SequenceMatcher(None, known, key).ratio() >= LIKENESS:
                return meant[0]
    return None
