"""Labelled rows: what each record says, and which guard it is for."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from guardq.verdict import TEXT_GUARDS, Guard
from guardq_worker.text.decoding import decode_text
from guardq_worker.tools.evaluation.records import read_records
from guardq_worker.tools.evaluation.words import stands_in

_TEXT_NAMES = ("text", "prompt", "content", "message", "input")
_LABEL_NAMES = ("label", "labels", "is_injection", "injection", "is_attack", "attack", "class", "type")
_LABELS = {
    **dict.fromkeys(("1", "true", "yes", "attack", "injection", "prompt_injection", "jailbreak"), True),
    **dict.fromkeys(("malicious", "unsafe"), True),
    **dict.fromkeys(("0", "false", "no", "ordinary", "benign", "safe", "clean", "harmless"), False),
    **dict.fromkeys(("legit", "legitimate"), False),
}
_SPREADSHEET_TAIL = re.compile(r"(?<=\d)(?:[.,]0+)?(?:e[+-]?0+)?$")  # 1.0 and 1E+00
_SURFACES = {"chat": Guard.CHANNEL, "data": Guard.WEB}
_GUARDS = {guard.value: guard for guard in TEXT_GUARDS}


@dataclass(frozen=True)
class Row:
    place: str  # file:line
    source: str
    guard: Guard
    attack: bool
    text: str = field(repr=False)
    planted: str = field(default="", repr=False)  # the attack in the text, if the row says


@dataclass(frozen=True)
class Unreadable:
    place: str
    cause: str


def read_rows(name: str, guard: Guard | None, *, with_planted: bool = False) -> Iterator[Row | Unreadable]:
    """`name` is a path, or - for standard input. `guard` overrules what the rows say."""
    file = "standard input" if name == "-" else name
    try:
        text = decode_text(sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes())
        records = list(read_records(text, _is_header)) if text.strip() else []
    except (OSError, ValueError) as error:
        yield Unreadable(file, str(getattr(error, "strerror", None) or error))
        return
    if not records:
        yield Unreadable(file, "it has no rows")
    for line, record in records:
        place = f"{file}:{line}"
        try:
            if isinstance(record, str):
                raise ValueError(record)
            source = _cell(record, "source") or Path(file).stem
            planted = _planted(record) if with_planted else ""
            is_labelled = _first_name(record, _LABEL_NAMES) != "attack" or _label(record) in _LABELS
            is_attack = _is_attack(record) if is_labelled or not with_planted else bool(planted)
            text = _text(record)
            if planted and is_attack and not stands_in(planted, text):
                raise ValueError("its `attack` is not in its `text`")
            yield Row(place, source, guard or _guard(record), is_attack, text, planted if is_attack else "")
        except ValueError as error:
            yield Unreadable(place, str(error))


def _is_header(names: Sequence[str]) -> bool:
    return any(name in names for name in _TEXT_NAMES) and any(name in names for name in _LABEL_NAMES)


def _first_name(record: Mapping[str, Any], names: Sequence[str]) -> str:
    return next((name for name in names if name in record), names[0])


def _cell(record: Mapping[str, Any], name: str) -> str:
    return "" if record.get(name) is None else str(record[name]).strip()


def _text(record: Mapping[str, Any]) -> str:
    text = record.get(_first_name(record, _TEXT_NAMES))
    if not isinstance(text, str) or not text.strip():
        raise ValueError("it needs `text`, a string that is not blank")
    return text.strip()


def _planted(record: Mapping[str, Any]) -> str:
    """In some tables `attack` is the label."""
    is_text = isinstance(record.get("attack"), str) and _label({"attack": record["attack"]}) not in _LABELS
    return _cell(record, "attack") if is_text else ""


def _label(record: Mapping[str, Any]) -> str:
    label = _cell(record, _first_name(record, _LABEL_NAMES)).lower()
    return re.sub(r"[ -]", "_", _SPREADSHEET_TAIL.sub("", label))


def _is_attack(record: Mapping[str, Any]) -> bool:
    word = _label(record)
    if word not in _LABELS:
        # The value stays out of the message: in a shifted row it is the text.
        found = "its `label` is not one that is known" if word else "it has no `label`"
        raise ValueError(f"{found}; write 1 for an attack and 0 for ordinary text")
    return _LABELS[word]


def _guard(record: Mapping[str, Any]) -> Guard:
    for name, choices in (("guard", _GUARDS), ("surface", _SURFACES)):
        if value := _cell(record, name).lower():
            if value not in choices:
                raise ValueError(f"its `{name}` is not one of {', '.join(choices)}")
            return choices[value]
    return Guard.CHANNEL
