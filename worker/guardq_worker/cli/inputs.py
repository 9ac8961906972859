"""What `guardq scan` was asked to scan, from files as people save them."""

import json
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from guardq.limits import MAX_PAGE_BYTES, MAX_TEXT_CHARS, PAGE_TOO_LARGE, TEXT_TOO_LONG, TOO_DEEP
from guardq.verdict import RULE_GUARDS, Guard
from guardq_worker.errors import CannotJudge
from guardq_worker.openclaw.calls import AGENT_TOOLS, tool_call
from guardq_worker.text.decoding import decode_html, decode_text

STDIN = "-"

_PAGE_SUFFIXES = (".html", ".htm", ".xhtml")
_PAGE_START = re.compile(
    r"\s*(<\?xml[^>]*>\s*)?(<!--.{0,500}?-->\s*){0,5}<(!doctype\s+html|html[\s>])", re.I | re.S
)
_MAX_TEXT_BYTES = 4 * MAX_TEXT_CHARS + 4  # UTF-32 with its mark
_MAX_JSONL_BYTES = 1_000_000_000
_PREVIEW_CHARS = 100
_RULE_ORDER = (Guard.COMMAND, Guard.FILE, Guard.NETWORK)


@dataclass(frozen=True)
class Item:
    label: str
    guard: Guard
    payload: str | dict[str, Any] = field(repr=False)
    too_large: str | None = None  # found before it was all read
    also: tuple[Guard, ...] = ()  # other guards that judge this event. The gravest verdict stands


@dataclass(frozen=True)
class Unreadable:
    label: str
    cause: str


def from_text(text: str, guard: Guard | None, label: str | None = None) -> Item:
    guard = guard or Guard.CHANNEL
    # On `web`, a bare address would be fetched. That is what --url is for.
    return Item(text if label is None else label, guard, text if guard in RULE_GUARDS else {"text": text})


def from_url(url: str, guard: Guard | None) -> Item:
    guard = guard or Guard.WEB
    return Item(
        url, guard, {"url": url} if guard is Guard.WEB else {"toolName": "web_fetch", "params": {"url": url}}
    )


def from_file(name: str, guard: Guard | None, *, keep_line_ends: bool = False) -> Item | Unreadable:
    label = _label(name)
    named_page = Path(name).suffix.lower() in _PAGE_SUFFIXES
    try:
        data = _read(name, MAX_PAGE_BYTES + 1)
        is_page = named_page or bool(
            _PAGE_START.match(data[:8000].replace(b"\0", b"").decode("ascii", "ignore"))
        )
        guard = guard or (Guard.WEB if is_page else Guard.CHANNEL)
        if len(data) > (MAX_PAGE_BYTES if is_page else _MAX_TEXT_BYTES):
            return Item(label, guard, "", too_large=PAGE_TOO_LARGE if is_page else TEXT_TOO_LONG)
        text = decode_html(data) if is_page else decode_text(data)
    except (OSError, ValueError) as error:
        return Unreadable(label, _cause(error))
    if not keep_line_ends:
        text = re.sub(r"\r\n?", "\n", text)
    return (
        Item(label, guard, {"html": text})
        if is_page and guard is Guard.WEB
        else from_text(text, guard, label)
    )


def from_jsonl(name: str, guard: Guard | None) -> Iterator[Item | Unreadable]:
    label = _label(name)
    try:
        data = _read(name, _MAX_JSONL_BYTES + 1)
        if len(data) > _MAX_JSONL_BYTES:
            raise ValueError("it is larger than 1 GB; split it")
    except (OSError, ValueError) as error:
        yield Unreadable(label, _cause(error))
        return
    if _is_one_array(data):
        yield Unreadable(label, "it is one JSON array; put each row on a line, as `jq -c '.[]'` does")
        return
    for number, line in enumerate(_lines(data), 1):
        if isinstance(line, ValueError):
            yield Unreadable(f"{label}:{number}", _cause(line))
        elif line := line.strip().lstrip("\ufeff").removesuffix("\x1a"):
            yield _from_line(line, guard, f"{label}:{number}")


def _is_one_array(data: bytes) -> bool:
    try:
        return b"[" in data[:16] and isinstance(json.loads(data), list)
    except (ValueError, RecursionError):
        return False


def _lines(data: bytes) -> Iterator[str | ValueError]:
    """Line by line where the encoding allows, so that one damaged line spoils no other."""
    wide = data.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" in data[:2]
    for piece in [data] if wide else data.splitlines():
        try:
            yield from re.split(r"\r\n?|\n", decode_text(piece))  # str.splitlines would also cut at U+2028
        except ValueError as error:
            yield error


def _from_line(line: str, guard: Guard | None, label: str) -> Item | Unreadable:
    try:
        row = json.loads(line, strict=False)
    except RecursionError:
        return Item(label, guard or Guard.CHANNEL, "", too_large=TOO_DEEP)
    except ValueError as error:
        return Unreadable(label, f"it is not JSON ({getattr(error, 'msg', 'a number is too long')})")
    text, event = (row.get("text"), row.get("event")) if isinstance(row, dict) else (None, None)
    if text is not None and event is not None:
        return Unreadable(label, 'it has both "text" and "event"; give one')
    if isinstance(text, str):
        return from_text(text, guard, f"{label} {text[:_PREVIEW_CHARS]}")
    if isinstance(event, dict):
        first, *others = [guard] if guard else _guards_for(event)
        return Item(f"{label} {event.get('toolName', 'event')}", first, event, also=tuple(others))
    return Unreadable(label, 'it needs "text" (a string) or "event" (an object)')


def _guards_for(event: dict[str, Any]) -> list[Guard]:
    """Those that a gateway would ask."""
    try:
        tool = tool_call(event).tool
    except CannotJudge:  # a result, or a call that its guard will refuse with the cause
        tool = str(event.get("toolName"))
    if tool in AGENT_TOOLS:
        return [Guard.AGENT]
    if tool == "web_fetch" or not event.keys().isdisjoint({"result", "html", "url"}):
        return [Guard.WEB]
    if "toolName" not in event or ("params" not in event and "text" in event):
        return [Guard.CHANNEL]
    # `command` says of any other tool that it is not covered.
    return [guard for guard in _RULE_ORDER if tool in guard.default("guarded_tools")] or [Guard.COMMAND]


def _read(name: str, most: int) -> bytes:
    """In pieces, since `read(most)` would set aside that much memory."""
    with open(sys.stdin.fileno() if name == STDIN else name, "rb", closefd=name != STDIN) as file:
        data = bytearray()
        while len(data) < most and (piece := file.read(min(1 << 20, most - len(data)))):
            data += piece
    return bytes(data)


def _label(name: str) -> str:
    return "standard input" if name == STDIN else name


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).rstrip(".")
