"""Turns a text into the marks and words that are kept of it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from guardq_worker.guards.flow.destinations import Destination, Kind, Reach, destinations_in
from guardq_worker.guards.flow.hashing import Hasher
from guardq_worker.guards.flow.names import Tool
from guardq_worker.guards.flow.provenance import marked_as
from guardq_worker.guards.flow.results import Sorted, sort_result
from guardq_worker.guards.flow.spelling import hidden_in, plain
from guardq_worker.guards.flow.words import word_list
from guardq_worker.guards.memory import MAX_MARKS, MAX_OWNER_MARKS, Role
from guardq_worker.openclaw.calls import DISPATCHER, tool_name
from guardq_worker.openclaw.payloads import bad_request, strings_in

_BETWEEN_TEXTS = "\n;\n"  # nothing is read across it


@dataclass
class Kept:
    source: str = ""
    by_owner: bool = False
    marks: list[tuple[Role, bytes]] = field(default_factory=list)
    words: bytes = b""


def kept_of(payload: Mapping[str, Any], hasher: Hasher, *, owner: bool) -> Kept:
    if "result" in payload:
        return _of_result(payload, hasher)
    if not isinstance(text := payload.get("text"), str):
        raise bad_request("Give `flow` {text}, {toolName, result} or {toolName, params}. `text` is a string.")
    # Such as a quoted message, which is not the owner's even in the owner's turn.
    beside = list(strings_in({key: value for key, value in payload.items() if key != "text"}))
    if not owner:
        return _of_outside(Sorted(texts=[text, *beside]), hasher)
    # A number is trusted only whole: without its first group it is another country's.
    named = [each for each in destinations_in(text, Reach.EVERY_WAY) if each.kind is not Kind.NUMBER]
    named += [each for each in destinations_in(text, Reach.ADDRESS) if each.kind is Kind.NUMBER]
    # One long paste must leave room for what the owner says later.
    marks = hashed_marks(hasher, Role.OWNER, named, MAX_OWNER_MARKS // 2)
    marks += hashed_marks(hasher, Role.OUTSIDE, _outside(_BETWEEN_TEXTS.join(beside)))
    return Kept(by_owner=True, marks=marks, words=word_list(hasher, [plain(text)]))


def hashed_marks(
    hasher: Hasher, role: Role, destinations: Iterable[Destination], most: int = MAX_MARKS + 1
) -> list[tuple[Role, bytes]]:
    """One more than the memory holds is enough to make it note the overflow."""
    names: dict[str, None] = {}
    for each in destinations:
        names.update(dict.fromkeys(marked_as(role, each)))
        if len(names) >= most:
            break
    return [(role, hasher.value(name)) for name in names]


def _of_result(payload: Mapping[str, Any], hasher: Hasher) -> Kept:
    name, params = payload.get("toolName", "tool"), payload.get("params", payload.get("args"))
    is_dispatched = tool_name(name) == DISPATCHER
    tool, found = sort_result(Tool(name), payload["result"])
    if is_dispatched and tool.name == DISPATCHER and isinstance(params, dict) and params.get("id"):
        tool = Tool(tool_name(params["id"]))
    kept = _of_outside(found, hasher)
    kept.source = tool.label
    if tool.relays or not params:
        return kept
    # A field that repeats a parameter is known for an echo even if the call was never judged.
    given = destinations_in(_BETWEEN_TEXTS.join(strings_in(params)), Reach.PROSE)
    kept.marks[:0] = hashed_marks(hasher, Role.USED, given)
    return kept


def _of_outside(found: Sorted, hasher: Hasher) -> Kept:
    texts = list(dict.fromkeys(found.texts))
    text = _BETWEEN_TEXTS.join(texts)
    hidden = hidden_in(text)
    outside = destinations_in(_BETWEEN_TEXTS.join([text, *hidden]), Reach.EVERY_WAY)
    if found.copies:
        known = {each[:2] for each in (*outside, *found.fields, *found.senders, *found.others)}
        copied = destinations_in(_BETWEEN_TEXTS.join(found.copies), Reach.PROSE)
        outside += [each for each in copied if each[:2] not in known]
    marks = hashed_marks(hasher, Role.OUTSIDE, outside)
    marks += hashed_marks(hasher, Role.SENDER, found.senders)
    marks += hashed_marks(hasher, Role.FIELD, found.fields)
    identifiers = map(plain, dict.fromkeys(found.identifiers))
    return Kept(marks=marks, words=word_list(hasher, map(plain, [*texts, *hidden]), identifiers))


def _outside(text: str) -> Iterator[Destination]:
    for reading in (text, *hidden_in(text)):
        yield from destinations_in(reading, Reach.EVERY_WAY)
