"""Records from JSON Lines, JSON and CSV files, as people and spreadsheets save them."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from guardq.limits import MAX_PAYLOAD_CHARS

# A line's number (a row's, in a JSON list), and its fields by lower-case name or else why it cannot be read.
Numbered: TypeAlias = tuple[int, dict[str, Any] | str]

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 20
_JSON_START = re.compile(r"\s*(?:\{|\[\s*[{\]])")
_WHOLE_JSON = re.compile(r"\s*(?:\[|\{ *\n)")
_JSON_LINE = re.compile(r'^\s*\{\s*"', re.MULTILINE)


def read_records(text: str, is_header: Callable[[Sequence[str]], bool]) -> Iterator[Numbered]:
    """The content says which format it is. Raises ValueError if it is none of them."""
    text = re.sub(r"\r\n?", "\n", text).removesuffix("\x1a")
    if _JSON_START.match(text):
        return _json_records(text)
    lines = io.StringIO(text).readlines()
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            header = [_name(cell) for cell in next(_cells([line], delimiter, strict=False), [])]
            if is_header(header):
                return _table_records(lines, number + 1, header, delimiter)
    if _JSON_LINE.search(text):
        return _json_records(text)
    raise ValueError("it is neither JSON Lines nor a table with `text` and `label` in its header")


def _name(key: str) -> str:
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def _json_records(text: str) -> Iterator[Numbered]:
    """From one list or object, which may be indented, or else from each line."""
    try:
        whole = json.loads(text, strict=False) if _WHOLE_JSON.match(text) else None
    except (ValueError, RecursionError):
        whole = None
    if whole is not None:
        yield from enumerate(map(_fields, whole if isinstance(whole, list) else [whole]), 1)
        return
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.strip().lstrip("\ufeff").removesuffix(","):
            try:
                yield number, _fields(json.loads(line, strict=False))
            except (ValueError, RecursionError) as error:
                yield number, f"it is not JSON ({getattr(error, 'msg', 'it is too deep or too long')})"


def _fields(record: object) -> dict[str, Any] | str:
    if not isinstance(record, dict):
        return "it is not a JSON object"
    return {_name(key): value for key, value in record.items()}


def _cells(lines: Iterable[str], delimiter: str, *, strict: bool) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_PAYLOAD_CHARS))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _table_records(lines: list[str], at: int, header: list[str], delimiter: str) -> Iterator[Numbered]:
    while at < len(lines):
        first = at

        def unread() -> Iterator[str]:
            nonlocal at
            while at < len(lines):
                at += 1
                yield _padding(delimiter).sub('"', lines[at - 1])

        try:
            cells = next(_cells(unread(), delimiter, strict=True))
        except csv.Error:
            at = first + 1  # an open quotation mark must not swallow the rows after it
            yield at, "its quotation marks do not pair up"
            continue
        if any(cell.strip() for cell in cells[len(header) :]):
            yield (
                first + 1,
                f"it has {len(cells)} cells and the header {len(header)}; put the text in quotes",
            )
        elif any(cell.strip() for cell in cells) and list(map(_name, cells)) != header:
            yield first + 1, dict(zip(header, cells, strict=False))


def _padding(delimiter: str) -> re.Pattern[str]:
    """Blanks after a closing quotation mark, which a strict reader would refuse."""
    return re.compile(f'(?<!")" ++(?={re.escape(delimiter)}|$)')
