"""What is known of each exchange, vendor and broker: how to tell its files, and what they do not say.

Names that mean the same everywhere are in `fields.py`. A new source is an entry in `SOURCES`, and a new way of
writing a contract is an entry in `SYMBOLS`.
"""

from collections.abc import Mapping
from datetime import time
from types import MappingProxyType
from typing import NamedTuple

from app.readers.fields import key_of, keys_of
from app.tables.table import Table


class Source(NamedTuple):
    """One kind of export. Lists of names are separated by spaces."""

    name: str = ""
    marks: str = ""  # names that its header or the lines above have, all of them
    symbols: str = ""  # or a pattern that its contracts' symbols have
    signature: str = ""  # or words in a line above or below its table
    columns: Mapping[str, str] = MappingProxyType({})  # fields, by its own names for them; a parameter comes first
    passed_through: str = ""  # columns that are not what their names suggest
    dummies: str = ""  # at the top of its JSON, and no default for the contracts below
    percent: str = ""  # columns of bare percentages
    placeholders: tuple[float, ...] = ()  # volatilities that stand for none, where there is no ask
    scales_strikes: bool = False  # by 1000, unless somebody has undone that
    date_order: str = ""  # in its titles
    zone: str | None = None
    opening: time | None = None
    closing: time | None = None  # when its options expire
    morning_roots: str = ""  # of the options that expire at the opening instead
    has_forwards: bool = False  # for spots
    coins: str = ""  # the underlyings in whose units their own premiums are, if those are small enough


NEW_YORK = Source(zone="America/New_York", opening=time(9, 30), closing=time(16), morning_roots="SPX NDX RUT DJX VIX")
MUMBAI = Source(zone="Asia/Kolkata", opening=time(9, 15), closing=time(15, 30))
YAHOOS_LEAST = 1e-5
SOURCES = (
    NEW_YORK._replace(name="CBOE", marks="calls strike puts last_sale", date_order="mdy"),
    NEW_YORK._replace(name="CBOE", marks="option iv current_price theo", columns={"option": "label"}),
    MUMBAI._replace(name="NSE", marks="calls puts strike iv ltp", percent="iv"),
    MUMBAI._replace(
        name="NSE",
        marks="strike_price expiry_date underlying_value implied_volatility",
        columns={"timestamp": "valuation_date"},
        percent="implied_volatility",
    ),
    Source(
        name="Deribit",
        symbols=r"^[A-Z]+(?:_USD[CT])?-\d{1,2}[A-Z]{3}\d\d-[\d.D]+-[CP]\b",
        columns={"creation_timestamp": "valuation_date", "timestamp": "valuation_date"},
        zone="UTC",
        closing=time(8),
        has_forwards=True,
        coins="BTC ETH",
    ),
    *(
        NEW_YORK._replace(
            name="Schwab", marks=side, dummies="volatility interest_rate dividend_yield", percent="volatility"
        )
        for side in ("call_exp_date_map", "put_exp_date_map")
    ),
    Source(
        name="Yahoo",
        marks="contract_symbol implied_volatility",
        columns={"regular_market_time": "valuation_date"},
        # Its bisection between that least volatility and 1 stops at one of these when there is no price to meet.
        placeholders=tuple(YAHOOS_LEAST + (1 - YAHOOS_LEAST) / 2**halvings for halvings in range(1, 15)),
    ),
    Source(
        name="CBOE",
        marks="quote_datetime underlying_bid",
        columns={"quote_datetime": "valuation_date"},
        zone=NEW_YORK.zone,
    ),
    Source(name="Barchart", signature="Barchart.com", columns={"Price~": "model.spot"}, date_order="mdy"),
    Source(
        name="ORATS",
        marks="stk_px expir_date",
        columns={"stk_px": "model.spot", "expir_date": "option.maturity", "trade_date": "valuation_date"}
        | {"i_rate": "model.rate", "div_rate": "model.dividend_yield"},
    ),
    Source(name="OptionMetrics", marks="cp_flag exdate strike_price", scales_strikes=True),
    Source(name="thinkorswim", marks="instrument qty days", passed_through="days", date_order="mdy"),
    *(
        Source(name="thinkorswim", signature=title, date_order="mdy")
        for title in ("Account Statement for", "option quote for")
    ),
    Source(name="Fidelity", marks="account_name symbol description quantity type", passed_through="type"),
)
UNKNOWN = Source()

# Interactive Brokers stacks sections, and may list a position's lots below its summary.
POSITIONS_SECTION = "Open Positions"
DETAIL_COLUMN, SUMMARY_ROWS = "datadiscriminator", ("Summary", "Order")
TRADES_NAMES = "exec_time time_placed"  # in the sections of thinkorswim's statement that are no positions
REPEATED_PARTS = ("filtered",)  # of a JSON chain: NSE gives its nearest expiry twice
UNDERLYING_OF_ROOT = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}

_ROOT = r"(?P<root>[A-Z][A-Z0-9._/]*?)"
_STRIKE = r"\$?(?P<strike>\d+(?:[.D]\d+)?)"  # Deribit writes 1.5 as 1d5
_RIGHT = r"(?P<right>[CP])(?:ALL|UT|E)?"
_DAY = (
    r"(?P<day>\d{1,2}[ -]?[A-Z]{3}[ -]?\d\d(?:\d\d)?|[A-Z]{3} ?\d{1,2},? ?(?:'\d\d|\d{4})"
    r"|\d{1,2}/\d{1,2}/\d\d(?:\d\d)?|\d{4}-\d\d-\d\d)"
)
_BEFORE_DAY = rf"^(?:{_ROOT}[ -]+)?(?:US +)?(?:(?P<multiplier>\d+) +(?:\([^)]*\) +)?)?"
_END = r"(?:-USD[CT]| +EQUITY| +INDEX| +@\w+)?$"
# Matched against capitals, the first that fits.
SYMBOLS = (
    # AAPL250314C00100000, also as Interactive Brokers ends a description: [AAPL  250314C00100000 100]
    r"(?:^|\[)(?:\w+:)?(?P<root>[\w./]+?) *(?P<ymd>\d{6})(?P<right>[CP])(?P<thousandths>\d{8})"
    r"(?:$| *(?P<multiplier>\d+)?\])",
    # AAPL 28MAR25 222.5 C, BTC-9JUN20-9875-P, AAPL 03/28/2025 222.50 C, 100 (Weeklys) 28 MAR 25 222.5 CALL
    rf"{_BEFORE_DAY}{_DAY}(?: +\[[AP]M\])?[ -]+{_STRIKE}[ -]*{_RIGHT}{_END}",
    rf"{_BEFORE_DAY}{_DAY} +{_RIGHT} *{_STRIKE}{_END}",  # AAPL US 03/28/25 C222.5 Equity, AAPL 3/28/2025 Call $222.50
    rf"^{_ROOT}_(?P<mdy>\d{{6}}){_RIGHT}{_STRIKE}$",  # AAPL_032825C222.5
    rf"^[-.]?{_ROOT}(?P<ymd>\d{{6}}){_RIGHT}{_STRIKE}$",  # -AAPL250328C222.5
)


def source_of(table: Table, symbol_columns: list[int]) -> Source:
    keys = {key_of(name)[0] for line in (table.header, *table.titles) for name in line}
    samples = [table.sample(position).str.to_uppercase() for position in symbol_columns]
    prose = " ".join(cell for line in table.titles for cell in line[:1])
    for source in SOURCES:
        if (source.marks and keys_of(source.marks) <= keys) or (source.signature and source.signature in prose):
            return source
        if source.symbols and any(2 * cells.str.contains(source.symbols).sum() > len(cells) for cells in samples):
            return source
    return UNKNOWN
