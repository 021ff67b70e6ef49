"""Words in cells: C and P, yes and no, and contract symbols."""

import re
import unicodedata
from typing import Any

from app.tables.dates import date_of

SYNONYMS = {
    "option.right": {"c": "call", "p": "put", "calls": "call", "puts": "put", "ce": "call", "pe": "put"},
    "option.exercise": {"e": "european", "eu": "european", "a": "american", "am": "american", "b": "bermudan"},
    "model.type": {
        "bs": "black_scholes",
        "bsm": "black_scholes",
        "blackscholes": "black_scholes",
        "vg": "variance_gamma",
    },
    "day_count": {"actual/365": "act/365", "act/365f": "act/365", "actual/360": "act/360"},
}
FLAGS = dict.fromkeys(("true", "yes", "y", "1", "wahr"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "falsch"), False
)
STYLES = ("european", "american", "bermudan")
# AAPL250314C00100000; AAPL 28MAR25 222.5 C and BTC-9JUN20-9875-P
CLEARING_SYMBOL = re.compile(r"[\w.:]+? *(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
BROKER_SYMBOL = re.compile(r"[\w.]+[ -](\d{1,2}[A-Z]{3}\d\d)[ -](\d+(?:\.\d+)?)[ -]([CP])")
LONGEST_SYMBOL = 40


def _plain(path: str, text: str) -> str:
    word = re.sub(r"[\s_–-]+", "_", unicodedata.normalize("NFKC", text).strip().lower())
    return SYNONYMS.get(path, {}).get(word, word)


def kind_of(text: str) -> dict[str, Any]:
    """The fields in a `type` cell, which may be `barrier`, `Call` or `American put`."""
    found = {}
    for word in _plain("option.type", text).split("_"):
        right = _plain("option.right", word)
        path = "option.right" if right in ("call", "put") else "option.exercise" if word in STYLES else "option.type"
        if path in found:
            return {"option.type": text}
        found[path] = right
    return found


def word_of(path: str, text: str) -> str:
    return str(kind_of(text).get(path, "vanilla")) if path == "option.type" else _plain(path, text)


def contract_of(symbol: str) -> dict[str, Any]:
    """The fields in an exchange's or a broker's symbol; none if it is only a name."""
    symbol = symbol[:LONGEST_SYMBOL].upper()
    if found := CLEARING_SYMBOL.fullmatch(symbol):
        expiry, right, strike = f"20{found[1]}-{found[2]}-{found[3]}", found[4], int(found[5]) / 1000
    elif found := BROKER_SYMBOL.fullmatch(symbol):
        expiry, right, strike = str(date_of(found[1], "")), found[3], float(found[2])
    else:
        return {}
    return {"option.maturity": expiry, "option.right": _plain("option.right", right), "option.strike": strike}
