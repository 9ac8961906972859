"""Sorts a tool's result into the tool's own fields and the text that someone else wrote."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from guardq.limits import MAX_DEPTH, TOO_DEEP
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.flow.destinations import Destination, Kind, Reach, destinations_in
from guardq_worker.guards.flow.names import Tool, is_plain_key, vocabulary, words_of
from guardq_worker.guards.flow.structure import parse
from guardq_worker.openclaw.calls import DISPATCHER
from guardq_worker.openclaw.payloads import strings_in, walk
from guardq_worker.openclaw.wrapping import unwrap

_FREE_TEXT = vocabulary(
    """
    body text content message msg subject description desc summary snippet preview excerpt comment review note
    memo remark reason bio about signature caption quote answer reply question instruction prompt post tweet
    html markdown readme transcript output stdout stderr error log line paragraph detail feedback agenda
    location topic purpose reference headline abstract extract highlight raw
    """
)
_LABELS = vocabulary("title name filename label tag value result data")  # written, but may name a thing
_ADDRESSES = vocabulary(
    """
    email mail address phone telephone tel mobile cell fax number iban account wallet key url uri link href
    website site homepage host hostname domain ip endpoint server recipient participant attendee member owner
    organizer contact payee beneficiary sender from to cc bcc user
    """
)
_SENDERS = frozenset({("from",), ("sender",), ("reply", "to"), ("return", "path"), ("author",)})
_COPIED = vocabulary("to cc bcc recipient")
_LINKS = vocabulary("url uri link href")
_PAGES = vocabulary("snippet excerpt highlight content markdown html text")
_NAMED_ADDRESS = re.compile(r"([^<>,;]{0,100})<([^<>\s]{3,320})>")
_FROM_LINE = re.compile(r"(?:[\w -]{2,30}: .*\n){0,20}?From: (.*)", re.IGNORECASE)
_MAX_FIELD_CHARS = 4000
_MAX_WRAPPINGS = 4


class _Slot(Enum):
    TEXT = auto()
    LABEL = auto()
    ADDRESS = auto()
    HEADER = auto()  # of a mail, so its sender chose it
    OTHER = auto()


class _Within(NamedTuple):
    yaml: bool = False
    mail: bool = False
    depth: int = 0


@dataclass
class Sorted:
    texts: list[str] = field(default_factory=list)
    fields: list[Destination] = field(default_factory=list)
    senders: list[Destination] = field(default_factory=list)
    # Values in fields that could be anyone's. They are not outside text, and vouch for nothing.
    others: list[Destination] = field(default_factory=list)
    identifiers: list[str] = field(default_factory=list)  # what a destroying call could name
    copies: list[str] = field(default_factory=list)  # the host's own rendering of all the above


def sort_result(tool: Tool, result: object) -> tuple[Tool, Sorted]:
    """Also the tool that really ran."""
    found = Sorted()
    for _ in range(MAX_DEPTH):
        details = result.get("details") if isinstance(result, dict) else None
        if tool.name != DISPATCHER or not isinstance(details, dict) or "result" not in details:
            break
        assert isinstance(result, dict)
        found.copies += strings_in(result.get("content"))
        named = details["tool"].get("name") if isinstance(details.get("tool"), dict) else None
        tool, result = Tool(named if isinstance(named, str) else DISPATCHER), details["result"]
    _Sorter(tool, found).result(result)
    return tool, found


class _Sorter:
    def __init__(self, tool: Tool, found: Sorted) -> None:
        self._tool, self._found = tool, found
        self._shown: set[str] = set()

    def result(self, result: object) -> None:
        if self._tool.relays:
            self._all_text(result)
        elif isinstance(result, str):
            self._string(result)
        elif _are_blocks(result):
            self.result({"content": result})
        elif isinstance(result, dict) and _are_blocks(result.get("content")):
            for block in result["content"]:
                if block["type"] == "text" and isinstance(block.get("text"), str):
                    self._string(block["text"])
                    block = {**block, "text": None, "type": None}
                self._all_text(block)
            for key, value in result.items():
                if key != "content":
                    self._value(value, _Slot.OTHER, _Within())
        else:
            self._value(result, _Slot.OTHER, _Within())

    def _string(self, text: str) -> None:
        self._shown.add(text)
        # OpenClaw wraps what it knows to be someone else's.
        if "EXTERNAL_UNTRUSTED_CONTENT" in text or self._tool.returns_a_document:
            self._all_text(text)
        elif parsed := parse(text):
            self._value(
                parsed.value, _Slot.TEXT if parsed.is_yaml else _Slot.OTHER, _Within(yaml=parsed.is_yaml)
            )
        else:
            self._plain_text(text)

    def _plain_text(self, text: str) -> None:
        """Anyone can write a From line, so it stays outside text, which only an outright reply may use."""
        self._found.texts.append(text)
        if self._tool.handles_messages and (sender := _FROM_LINE.match(text)):
            self._leaf(sender[1].strip(), _Slot.HEADER)

    def _all_text(self, value: object, wrappings: int = 0) -> None:
        for leaf in walk(value):
            text = " ".join(unwrap(leaf.text))
            # Inside JSON, OpenClaw's notice is escaped and would not be known for what it is.
            if wrappings < _MAX_WRAPPINGS and "SECURITY NOTICE" in text and (parsed := parse(text)):
                for string in strings_in(parsed.value):
                    self._all_text(string.replace("\\n", "\n").replace('\\"', '"'), wrappings + 1)
                self._found.copies.append(text)
            else:
                self._found.texts.append(text)

    def _value(self, value: object, slot: _Slot, within: _Within) -> None:
        if within.depth > MAX_DEPTH:
            raise CannotJudge(Reason.TOO_LARGE, TOO_DEEP)
        if isinstance(value, dict | list | tuple):
            within = within._replace(depth=within.depth + 1)
        if isinstance(value := _as_record(value), dict):
            self._record(value, slot, within)
        elif isinstance(value, list | tuple):
            for item in value:
                self._value(item, slot, within)
        elif isinstance(value, str | int) and not isinstance(value, bool) and value not in self._shown:
            self._leaf(str(value), slot)

    def _record(self, record: Mapping[str, Any], above: _Slot, within: _Within) -> None:
        names = {key: words_of(key) for key in record}
        beside = {name[-1] for name in names.values() if name}
        if any(_is_sender(name) and "@" in str(record[key]) for key, name in names.items()):
            within = within._replace(mail=True)
        for key, value in record.items():
            if not is_plain_key(str(key)):
                self._leaf(str(key), _Slot.OTHER)
            if names[key] in (("body",), ("html",)):
                self._all_text(value)
            else:
                self._value(value, self._slot(names[key], value, above, beside, within), within)

    def _slot(
        self, name: tuple[str, ...], value: object, above: _Slot, beside: set[str], within: _Within
    ) -> _Slot:
        slot = above if name == ("value",) and above is not _Slot.OTHER else _named_slot(name)
        if _is_sender(name) or (above is _Slot.HEADER and slot in (_Slot.ADDRESS, _Slot.OTHER)):
            return _Slot.HEADER
        if slot is _Slot.OTHER:
            # In YAML it may be a line of prose.
            return _Slot.LABEL if within.yaml or above in (_Slot.TEXT, _Slot.LABEL) else slot
        if slot is not _Slot.ADDRESS:
            return slot
        if within.mail and not _COPIED.isdisjoint(name):
            # A lone recipient is the mailbox's owner.
            alone = "cc" not in name and "bcc" not in name and str(value).count("@") == 1
            return _Slot.OTHER if alone else _Slot.HEADER
        if name[-1] in _LINKS and (
            not _PAGES.isdisjoint(beside) or (self._tool.searches and "title" in beside)
        ):
            return _Slot.TEXT  # anyone can get a page into a search's results, or redirect to one
        if within.yaml and "body" in beside:
            return _Slot.LABEL  # it may be a line of a body that was not quoted
        return _Slot.OTHER if within.mail else slot

    def _leaf(self, text: str, slot: _Slot) -> None:
        found = self._found
        text = text.replace("\\u003c", "<").replace("\\u003e", ">")  # as Go writes `Name <address>`
        if slot is not _Slot.TEXT and len(text) <= _MAX_FIELD_CHARS:
            found.identifiers.append(text)
            if slot is not _Slot.LABEL and (listed := _only_destinations(text)):
                found.texts += [name for name, _ in _NAMED_ADDRESS.findall(text)]
                for each in listed:
                    if slot is _Slot.HEADER and each.kind is Kind.HOST:
                        found.texts.append(text)
                    elif slot is _Slot.HEADER and (each.kind is Kind.EMAIL or each.value[0] == "+"):
                        found.senders.append(each)
                    else:
                        (found.others if slot is _Slot.OTHER else found.fields).append(each)
                return
        found.texts.append(text)


def _are_blocks(value: object) -> bool:
    kinds = ("text", "image", "audio", "resource", "resource_link")
    return isinstance(value, list) and all(isinstance(b, dict) and b.get("type") in kinds for b in value)


def _as_record(value: Any) -> Any:
    """A mail's headers may come as a list of {name, value}."""
    if isinstance(value, list) and all(isinstance(h, dict) and h.keys() == {"name", "value"} for h in value):
        record: dict[str, list[object]] = {}
        for header in value:
            record.setdefault(str(header["name"]), []).append(header["value"])
        return record
    return value


def _is_sender(name: tuple[str, ...]) -> bool:
    return name in _SENDERS or (name[:-1] in _SENDERS and name[-1] in _ADDRESSES)


def _named_slot(name: tuple[str, ...]) -> _Slot:
    """The last word that is known decides: `email_body` is text, and `comment_url` an address."""
    for word in reversed(name):
        if word in _FREE_TEXT:
            return _Slot.TEXT
        if word in _LABELS:
            return _Slot.LABEL
        if word in _ADDRESSES:
            return _Slot.ADDRESS
        if word in ("id", "ids"):
            break
    return _Slot.OTHER


def _only_destinations(text: str) -> list[Destination]:
    """The destinations that a value is, or none if it holds anything else."""
    if "<" in text:
        text = _NAMED_ADDRESS.sub(r"\2", text)
    listed = []
    for part in re.split(r"[,;] ?", text) if "://" not in text else [text]:
        part = part.strip().removeprefix("mailto:").removeprefix("tel:")
        found = destinations_in(part, Reach.ADDRESS) if len(part) > 4 else []
        if part.startswith(("ssh-", "ecdsa-")) and part.count(" ") <= 2:
            found = [each for each in found if each.kind is Kind.KEY]
        elif found and " " in part and found[0].written != part:
            return []
        if not found or (" " not in part and len(found[0].written) < len(part) - 8):
            return []
        listed.append(found[0])
    return listed
