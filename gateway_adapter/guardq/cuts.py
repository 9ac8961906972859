"""Places in a payload. A worker's reply holds only these, and the adapter does the cutting."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pydantic import Field

from guardq.record import Record

MARK = "(removed by guardq)"


class Place(Record):
    """A run of code points in one string of the payload."""

    path: tuple[str | int, ...] = ()  # keys and indexes, from the payload down to the string
    start: int = Field(ge=0)
    end: int = Field(ge=0)


class Cut(Place):
    mark: str = MARK  # what stands there instead


def apply_cuts(payload: Any, cuts: Iterable[Cut]) -> Any:
    """A copy of the payload with every cut made. Raises ValueError if one does not fit it."""
    return _cut(payload, list(cuts), 0)


def _cut(value: Any, cuts: list[Cut], depth: int) -> Any:
    if isinstance(value, str) and all(len(cut.path) == depth for cut in cuts):
        return _cut_text(value, cuts)
    if not isinstance(value, dict | list | tuple) or any(len(cut.path) == depth for cut in cuts):
        raise ValueError("A cut does not lead to a string.")
    below = defaultdict(list)
    for cut in cuts:
        below[cut.path[depth]].append(cut)
    copy: Any = dict(value) if isinstance(value, dict) else list(value)
    for step, inside in below.items():
        if step not in (copy if isinstance(copy, dict) else range(len(copy))):
            raise ValueError("A cut names a field that is not there.")
        copy[step] = _cut(copy[step], inside, depth + 1)
    return copy


def _cut_text(text: str, cuts: list[Cut]) -> str:
    pieces, kept_from = [], 0
    for cut in sorted(cuts, key=lambda cut: cut.start):
        if not kept_from <= cut.start <= cut.end <= len(text):
            raise ValueError("Cuts overlap, or lie outside their string.")
        pieces += [text[kept_from : cut.start], cut.mark]
        kept_from = cut.end
    return "".join([*pieces, text[kept_from:]])
