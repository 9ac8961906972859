"""What a tool call carries: its destinations, and the arguments of whatever it destroys."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from guardq.cuts import Place
from guardq_worker.guards.flow.destinations import Destination, Kind, Reach, destinations_in, whole_link
from guardq_worker.guards.flow.names import Tool, is_destroying, is_plain_key, vocabulary, words_of
from guardq_worker.guards.flow.shell import read_shell
from guardq_worker.guards.flow.spelling import hidden_in, plain
from guardq_worker.openclaw.calls import DISPATCHER, tool_call
from guardq_worker.openclaw.payloads import Leaf, Path, walk
from guardq_worker.openclaw.typed_text import typed_text
from guardq_worker.shell.script import TooComplex

_LINK_KEYS = vocabulary("url uri link href endpoint host hostname domain site website server webhook remote")
_ADDRESS_KEYS = _LINK_KEYS | vocabulary(
    """
    to cc bcc recipient target destination address email phone mobile tel account iban card wallet payee
    beneficiary number chat
    """
)
_ID_KEYS = vocabulary("id uuid number index")
_IDENTIFIER_KEYS = _ID_KEYS | vocabulary(
    "path file filename folder dir directory cwd workdir attachment amount price total time timestamp date ms"
)
_PATH_KEYS = (("path",), ("file",), ("filename",))
_QUERY_KEYS = vocabulary("query q pattern keyword term")
_SENT_KEYS = vocabulary("body data json form payload header cookie param parameter querystring auth")
_ACTION_KEYS = vocabulary("action operation op method")
_TERMINALS = ("process", "gateway_process")
_OWN_JOBS = (*_TERMINALS, "subagents")  # these stop only what the agent started
_TYPED_KEYS = ("data", "text", "literal")
_DELETED_FILE = re.compile(r"^\*\*\* Delete File: (.+)", re.MULTILINE)
_REPLY_SUBJECT = re.compile(r"\s*(?:re|aw|sv|antw|odp|回复)\s?[:：]", re.IGNORECASE)
_FORWARD_SUBJECT = re.compile(r"\s*(?:fwd?|wg|tr)\s?:", re.IGNORECASE)


class Argument(NamedTuple):
    text: str
    leaf: Leaf
    is_id: bool = False


@dataclass
class Carried:
    tool: Tool
    reads: bool
    payload: Mapping[str, Any]
    json_path: Path | None  # of the string that holds the parameters, if they came as JSON
    destinations: list[tuple[Destination, Leaf]] = field(default_factory=list)
    # What a reading tool looks up without going there, so that its answer is known for an echo.
    mentioned: list[Destination] = field(default_factory=list)
    destroyed: list[Argument] = field(default_factory=list)
    paths: list[str] = field(default_factory=list)  # that it writes to, so the agent may clear them away
    sends_data: bool = False  # beside its link
    may_reply: bool = False
    says_reply: bool = False
    unreadable: bool = False

    def place(self, written: str, leaf: Leaf) -> Place | None:
        """Where a value stands: itself, or else the disguised word, or else its whole parameter."""
        holder: Any = self.payload
        path = self.json_path or leaf.path
        for step in path:
            holder = holder[step]
        if not isinstance(holder, str) or (leaf.is_key and not self.json_path):
            return None
        if (start := holder.find(written)) >= 0:
            return Place(path=path, start=start, end=start + len(written))
        for word in re.finditer(r"\S+", holder[:20_000]):
            if written in plain(word[0]):
                return Place(path=path, start=word.start(), end=word.end())
        return Place(path=path, start=0, end=len(holder))


def carried_by(payload: Mapping[str, Any], read_only_tools: tuple[str, ...] | None) -> Carried:
    call = tool_call(payload)
    tool = Tool(_name_as_written(payload, call.tool or ""))
    found = Carried(tool, tool.only_reads(read_only_tools), payload, call.path if call.serialized else None)
    leaves = [*walk(call.params, call.path), *_numbers(call.params, call.path)]
    keyed = [(leaf, _key_of(leaf)) for leaf in leaves if leaf.text]
    if found.reads:
        for leaf, key in keyed:
            _read_looking(found, leaf, key, len(call.path))
        return found
    for leaf, key in keyed:
        if not (leaf.is_key and is_plain_key(leaf.text)):
            found.destinations += [(each, leaf) for each in _destinations(leaf.text, key)]
    values = [(leaf, key) for leaf, key in keyed if not leaf.is_key]
    if not found.tool.relays:
        found.paths = [leaf.text for leaf, key in values if key[-1:] in _PATH_KEYS]
    _note_destruction(found, values)
    _note_reply(found, values)
    _read_commands(found, call.params, call.path)
    return found


def _name_as_written(payload: Mapping[str, Any], tool: str) -> str:
    """Its capitals tell where `getUser` has its first word's end."""
    name, params = payload["toolName"], payload.get("params")
    if isinstance(name, str) and Tool(name).name == DISPATCHER and isinstance(params, dict):
        name = params.get("id")
    return name if isinstance(name, str) and Tool(name).name == tool else tool


def _numbers(value: object, path: Path) -> Iterator[Leaf]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers(item, (*path, key))
    elif type(value) is int:
        yield Leaf(path, str(value))


def _key_of(leaf: Leaf) -> tuple[str, ...]:
    return () if leaf.is_key else words_of(next(s for s in reversed(leaf.path) if isinstance(s, str)))


def _destinations(text: str, key: tuple[str, ...]) -> list[Destination]:
    reach = Reach.PROSE
    if key and (key[-1] in _ADDRESS_KEYS or (key[-1] in _ID_KEYS and not _ADDRESS_KEYS.isdisjoint(key))):
        reach = Reach.ADDRESS
    elif key and key[-1] in _IDENTIFIER_KEYS:
        reach = Reach.IDENTIFIER
    found = destinations_in(text, reach)
    return found + [each for hidden in hidden_in(text) for each in destinations_in(hidden, Reach.PROSE)]


def _read_looking(found: Carried, leaf: Leaf, key: tuple[str, ...], depth: int) -> None:
    if leaf.is_key:
        return
    steps = (word for step in leaf.path[depth:] for word in words_of(step)[-1:])
    found.sends_data |= not _SENT_KEYS.isdisjoint(steps)
    text = leaf.text.strip()
    named = _destinations(text, key)
    found.mentioned += named
    if not _QUERY_KEYS.isdisjoint(key[-1:]):
        return
    is_link = not _LINK_KEYS.isdisjoint(key[-1:]) or bool(
        re.match(r"[a-z]{2,8}://|www\.", text, re.IGNORECASE)
    )
    if is_link and (link := whole_link(text)):
        found.destinations.append((link, leaf))
        # Those inside it, such as a redirect's target.
        named = [each for each in named if each.value != link.value]
    for each in named:
        if each.kind is Kind.HOST and (is_link or each.rest or "//" in each.written):
            found.destinations.append((each, leaf))


def _note_destruction(found: Carried, values: list[tuple[Leaf, tuple[str, ...]]]) -> None:
    if found.tool.name in _OWN_JOBS:
        return
    actions = [leaf for leaf, key in values if not _ACTION_KEYS.isdisjoint(key[-1:])]
    if found.tool.destroys or any(is_destroying(words_of(leaf.text)) for leaf in actions):
        for leaf, key in values:
            if leaf not in actions[:8]:
                found.destroyed.append(Argument(leaf.text, leaf, not _ID_KEYS.isdisjoint(key[-1:])))
    elif found.tool.name == "apply_patch":
        for leaf, _ in values:
            found.destroyed += [Argument(path, leaf) for path in _DELETED_FILE.findall(leaf.text)]


def _note_reply(found: Carried, values: list[tuple[Leaf, tuple[str, ...]]]) -> None:
    if not found.tool.sends_a_message:
        return
    says, encloses = found.tool.answers, False
    for leaf, key in values:
        is_action = not _ACTION_KEYS.isdisjoint(key)
        if (key == ("subject",) and _FORWARD_SUBJECT.match(leaf.text)) or (
            is_action and "forward" in leaf.text
        ):
            return
        says |= key == ("subject",) and bool(_REPLY_SUBJECT.match(leaf.text))
        says |= key[:3] in (("in", "reply", "to"), ("thread", "id"), ("reply", "to", "id"))
        says |= is_action and leaf.text == "reply"
        encloses |= any("attachment" in str(step).lower() for step in leaf.path)
    found.says_reply, found.may_reply = says, says or not encloses


def _read_commands(found: Carried, params: Mapping[str, Any], path: Path) -> None:
    source, leaf = params.get("command"), Leaf((*path, "command"), "")
    if found.tool.name in _TERMINALS:
        source = typed_text(params)
        leaf = Leaf((*path, *[key for key in _TYPED_KEYS if key in params][:1]), source)
        found.destinations += [(each, leaf) for each in destinations_in(source, Reach.PROSE)]
    if not isinstance(source, str):
        return
    try:
        destinations, destroyed = read_shell(source, params.get("env"))
    except TooComplex:
        found.unreadable = True
        return
    found.destinations += [(each, leaf) for each in destinations]
    found.destroyed += [Argument(text, leaf) for text in destroyed]
