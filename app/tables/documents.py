"""The items of a JSON array or of JSON Lines, one at a time, so that a large file is never parsed whole."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any

from app.tables.delimited import BLOCK_CHARACTERS, LONGEST_LINE, lines_of
from schemas.documents import parse_json, too_deep
from schemas.problem import RefusedError

SPACE = re.compile(r"\s*")
LOOKS_LIKE_JSON = re.compile(r'\s*(?:\[\s*(?:[\[\]{"\d-]|null|true|false|$)|\{\s*(?:["}]|$))')
SNIFFED_CHARACTERS = 4096
_SKIPPER = json.JSONDecoder(parse_int=float)


def is_json(stream: IO[str]) -> bool:
    start = stream.read(SNIFFED_CHARACTERS)
    stream.seek(0)
    return bool(LOOKS_LIKE_JSON.match(start))


class _Window:
    """The text from the current position on, of which at least a whole item is at hand."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream, self._text, self._at, self._line = stream, "", 0, 1

    def _extend(self) -> bool:
        more = self._stream.read(max(BLOCK_CHARACTERS, len(self._text) - self._at))
        self._line += self._text.count("\n", 0, self._at)
        self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

    def peek(self) -> str:
        """The next character that is no space; none at the end."""
        while True:
            self._at = SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._extend():
                return self._text[self._at : self._at + 1]

    def skip(self, character: str) -> bool:
        found = self.peek() == character
        self._at += found
        return found

    def invalid(self, what: str, at: int | None = None) -> RefusedError:
        line = self._line + self._text.count("\n", 0, self._at if at is None else at)
        return RefusedError("body", f"is not valid JSON: {what.removesuffix(' at')} at line {line}")

    def item(self) -> str:
        self.peek()
        while True:
            try:
                end = _SKIPPER.raw_decode(self._text, self._at)[1]
            except RecursionError:
                raise too_deep() from None
            except json.JSONDecodeError as error:
                refusal = self.invalid(error.msg, error.pos)
                if len(self._text) - self._at > LONGEST_LINE or not self._extend():
                    raise refusal from None
            else:
                if end == len(self._text) and not self._text.endswith(("}", "]")):  # a number may go on
                    if self._extend():
                        continue
                    end = len(self._text)
                text, self._at = self._text[self._at : end], end
                return text


def _texts(stream: IO[str]) -> Iterator[str]:
    window = _Window(stream)
    if window.skip("["):
        if not window.skip("]"):
            yield window.item()
            while window.skip(","):
                yield window.item()
            if not window.skip("]"):
                raise window.invalid("Expecting ',' or ']'")
        if window.peek():
            raise window.invalid("Extra data")
    else:  # objects spread over lines, one after another
        while window.peek():
            yield window.item()


def _is_json_lines(stream: IO[str]) -> bool:
    """Whether every line starts an object. One that is broken then spoils no other."""
    is_array = stream.read(SNIFFED_CHARACTERS).lstrip().startswith("[")  # which may be one line of any length
    stream.seek(0)
    lines = [] if is_array else [line for line in lines_of(stream) if line.strip()]
    stream.seek(0)
    starts = sum(line.startswith("{") and line.rstrip().endswith("}") for line in lines)
    return len(lines) > 1 and 2 * starts >= len(lines)


def items_of(stream: IO[str]) -> Iterator[tuple[str, Any]]:
    """Each item's text, and what it holds or the `RefusedError` that says why it cannot be read."""
    stream.seek(0)
    lines = chain.from_iterable(iter(lambda: lines_of(stream), []))
    for text in filter(str.strip, lines) if _is_json_lines(stream) else _texts(stream):
        try:
            yield text, parse_json(text)
        except RefusedError as refusal:
            yield text, refusal
