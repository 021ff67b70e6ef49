"""Words in cells: C and P, yes and no, and what kind of instrument a row holds."""

import re
import unicodedata
from typing import Any

SYNONYMS = {
    "option.right": {"c": "call", "p": "put", "calls": "call", "puts": "put", "ce": "call", "pe": "put"},
    "option.exercise": {"e": "european", "eu": "european", "a": "american", "am": "american", "b": "bermudan"},
    "model.type": {
        "bs": "black_scholes",
        "bsm": "black_scholes",
        "blackscholes": "black_scholes",
        "vg": "variance_gamma",
    },
    "position.side": {
        **dict.fromkeys(("buy", "bought", "bot", "b", "l", "bto", "btc", "buy_to_open", "buy_to_close"), "long"),
        **dict.fromkeys(
            ("sell", "sold", "sld", "s", "sto", "stc", "sell_to_open", "sell_to_close", "sell_short"), "short"
        ),
    },
    "day_count": {"actual/365": "act/365", "act/365f": "act/365", "actual/360": "act/360", "bus/252": "business/252"},
}
FLAGS = dict.fromkeys(("true", "yes", "y", "1", "wahr"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "falsch"), False
)
STYLES = ("european", "american", "bermudan")
SHARES = "shares"
SHARE_WORDS = (
    *("equity", "equities", "stock", "stocks", "stk", "share", "shares", "common_stock"),
    *("etf", "etfs", "etfs_&_closed_end_funds"),
)
# As in `Equity Option`, which says nothing that a vanilla does not.
LISTED_OPTION = re.compile(r"(?:^|_)(?:(?:equity|stock|index|etf|and)_)*(?:options?|opt|optidx|optstk)(?=_|$)")


def _plain(path: str, text: str) -> str:
    word = re.sub(r"[\s_–-]+", "_", unicodedata.normalize("NFKC", text).strip().lower())
    return SYNONYMS.get(path, {}).get(word, word)


def kind_of(text: str) -> dict[str, Any]:
    """The fields in a `type` cell, which may be `barrier`, `Call`, `American put`, `Equity Option` or `Stock`."""
    found, words = {}, _plain("option.type", text)
    if words in SHARE_WORDS:
        return {"option.type": SHARES}
    for word in filter(None, LISTED_OPTION.sub("", words).split("_")):
        right = _plain("option.right", word)
        path = "option.right" if right in ("call", "put") else "option.exercise" if word in STYLES else "option.type"
        if path in found:
            return {"option.type": text}
        found[path] = right
    return found


def word_of(path: str, text: str) -> str:
    return str(kind_of(text).get(path, "vanilla")) if path == "option.type" else _plain(path, text)
