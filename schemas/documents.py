"""From the bytes that a client sent to parsed JSON."""

import codecs
import json
from typing import Any

from schemas.base import shortened
from schemas.limits import MAX_JSON_DEPTH
from schemas.problem import RefusedError

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(start: bytes) -> str | None:
    """The encoding that a text's first bytes announce, if they do."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def decode(data: bytes) -> str:
    try:
        return data.decode(unicode_encoding(data[:4]) or "utf-8")
    except UnicodeDecodeError as failure:
        raise RefusedError("body", f"is not text in UTF-8 or UTF-16, at byte {failure.start}") from None


def _object_of(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        seen: set[str] = set()
        for name, _ in pairs:
            if name in seen:
                raise RefusedError(shortened(name), "is given twice")
            seen.add(name)
    return found


DECODER = json.JSONDecoder(object_pairs_hook=_object_of)


def too_deep() -> RefusedError:
    return RefusedError("body", f"is nested more than {MAX_JSON_DEPTH} deep")


def check_depth(document: Any) -> None:
    level = [document]
    for _ in range(MAX_JSON_DEPTH + 1):
        inner = (item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list))
        level = [child for children in inner for child in children if isinstance(child, dict | list)]
        if not level:
            return
    raise too_deep()


def parse_json(text: str) -> Any:
    """Parse one JSON document. A name given twice is refused, since one of its values would be lost."""
    try:
        document = DECODER.decode(text)
    except json.JSONDecodeError as error:
        where = f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}"
        raise RefusedError("body", f"is not valid JSON: {where}" if text.strip() else "is empty") from None
    except RecursionError:
        raise too_deep() from None
    except RefusedError:
        raise
    except ValueError:
        raise RefusedError("body", "holds a number with too many digits") from None
    if text.count("[") + text.count("{") > MAX_JSON_DEPTH:
        check_depth(document)
    return document


def read_json(data: bytes) -> Any:
    return parse_json(decode(data))
