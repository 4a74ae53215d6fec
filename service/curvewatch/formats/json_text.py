"""Bytes to JSON values, in bounded memory.

A few kilobytes of gzip can unpack to millions of empty objects, each of which takes twenty times
its bytes once it is parsed. So a large body is counted first, and a long list is parsed in pieces.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import orjson

from curvewatch.formats.errors import FormatError, TooLarge
from curvewatch.formats.others import MOST_IN_REQUEST
from curvewatch.formats.text import decode_text

# Objects and lists inside each other. The deepest shape, {"y": {"a": [1]}}, has three.
MAX_DEPTH = 3
PIECE_BYTES = 256 * 1024

_LIST_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*\[")
_BETWEEN_ROWS = re.compile(rb"\}\s*(,)\s*\{")
# x, y, t and the filter, beside the other inputs.
_MOST_COLUMNS = 4 + MOST_IN_REQUEST
_SPARE = 100_000


def parse_json(body: bytes, max_rows: int = _SPARE) -> Any:
    """Decode JSON in any Unicode encoding. NaN and Infinity pass, for the caller to place."""
    if len(body) > PIECE_BYTES:
        _check_counts(body, max_rows)
        with suppress(ValueError):  # reading it whole will name the fault
            return _with_long_columns(body)
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError:
        text = decode_text(body)
    if not text.strip():
        raise FormatError("The body is empty; it should be JSON.")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise FormatError(
            f"The JSON is broken at line {error.lineno}, column {error.colno}: "
            f"{error.msg.removesuffix(' at').lower()}."
        ) from None
    except RecursionError:
        raise FormatError(f"The JSON is nested too deeply; the limit is {MAX_DEPTH}.") from None
    except ValueError:
        raise FormatError("The JSON has a number with thousands of digits.") from None


def _with_long_columns(body: bytes) -> Any:
    """An object whose long lists of numbers are decoded in pieces. Raises ValueError otherwise.

    One call to the decoder holds up every other thread until it returns.
    """
    outline, columns, done = [], {}, 0
    start = body.find(b"[")
    while start >= 0 and (end := body.find(b"]", start)) >= 0:
        if end - start > PIECE_BYTES and all(body.find(c, start + 1, end) < 0 for c in b'"[{'):
            outline += [body[done:start], b'"\\u0000%d"' % start]
            columns[f"\0{start}"], done = _column(body, start + 1, end), end + 1
        start = body.find(b"[", end)
    outline.append(body[done:])
    if not columns or any(b"\\u0000" in part for part in outline[::2]):
        raise ValueError
    parsed = orjson.loads(b"".join(outline))
    for owner in (parsed, *parsed.values()) if isinstance(parsed, dict) else ():
        for key, value in owner.items() if isinstance(owner, dict) else ():
            if isinstance(value, str) and value in columns:
                owner[key] = columns.pop(value)
    if columns:
        raise ValueError
    return parsed


def _column(body: bytes, start: int, end: int) -> list[Any]:
    values: list[Any] = []
    while start <= end:
        comma = body.find(b",", start + PIECE_BYTES, end)
        stop = end if comma < 0 else comma
        if not (piece := orjson.loads(b"[%b]" % body[start:stop])):
            raise ValueError
        values += piece
        start = stop + 1
    return values


def pieces_of_list(body: bytes, max_rows: int) -> Iterator[list[Any]] | None:
    """The items of a list, some thousands at a time. None if the body is no list."""
    opening = _LIST_START.match(body)
    return _pieces(body, opening.end(), max_rows) if opening else None


def _pieces(body: bytes, start: int, max_rows: int) -> Iterator[list[Any]]:
    """A cut is between two items if what comes before it parses."""
    done, reach = 0, PIECE_BYTES
    while reach <= 4 * PIECE_BYTES:
        cut = _BETWEEN_ROWS.search(body, start + reach, start + 2 * reach)
        if cut is None and len(body) - start > 2 * reach:
            break
        try:
            items = orjson.loads(
                b"[" + (body[start : cut.start(1)] + b"]" if cut else body[start:])
            )
        except orjson.JSONDecodeError:
            reach += PIECE_BYTES // 2
            continue
        yield items
        if cut is None:
            return
        done, start, reach = done + len(items), cut.end(1), PIECE_BYTES
    yield parse_json(body, max_rows)[done:]


def _check_counts(body: bytes, max_rows: int) -> None:
    """Refuse what has more objects, lists or values than `max_rows` readings could have."""
    texts, lists = body.count(b'"') // 2, body.count(b"[")
    # Only a row can be an object without a name, and a row with no field is of no use.
    containers = body.count(b"{") + lists - texts
    values = body.count(b",") - texts
    if containers > _SPARE or values > _SPARE + max_rows * min(max(lists, 1), _MOST_COLUMNS):
        raise TooLarge(
            f"The JSON has more parts than the limit of {max_rows:,} readings could have "
            "(--max-readings)."
        )
