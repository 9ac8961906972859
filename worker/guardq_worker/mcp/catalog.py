"""A server's tools, prompts and instructions: which are shown to the host, and which may be used."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, field
from typing import Any

from mcp.types import JSONRPCError, JSONRPCRequest
from pydantic.alias_generators import to_snake

from guardq_worker.logs import event
from guardq_worker.mcp import replies
from guardq_worker.mcp.checker import Checker, is_the_fleets_failure
from guardq_worker.mcp.pins import Pins
from guardq_worker.mcp.replies import Refused, explained
from guardq_worker.mcp.strings import strings_of
from guardq_worker.mcp.upstream import Upstream

INSTRUCTIONS = "instructions"

_MOST_PAGES = 1000
_REVIEW = "The user can see and accept the change with `guardq mcp --review`, in a terminal."
# They tell the model nothing, and vary with the protocol's version. They are scanned all the same.
_UNPINNED = ("_meta", "icons", "execution")
_NAME = re.compile(r"[\w.-]+")
_WORDS_OF_A_SENTENCE = 5


@dataclass
class Listing:
    noun: str
    # Each name that has been judged, with why it was left out, or None.
    judged: dict[str, str | None] = field(default_factory=dict)
    changes: int = 0  # that the server has announced
    listing_it: asyncio.Lock = field(default_factory=asyncio.Lock)

    def forget(self) -> None:
        self.judged, self.changes = {}, self.changes + 1


class Catalog:
    def __init__(self, checker: Checker, pins: Pins, server: Upstream, trusted: frozenset[str]) -> None:
        self.listings = {"tools": Listing("tool"), "prompts": Listing("prompt")}
        self._checker, self._pins, self._server, self._trusted = checker, pins, server, trusted

    async def kept(self, kind: str, entries: object, changes: int) -> list[Any]:
        """The entries of one page that the host may see. `changes` is the count when it was asked for."""
        listing = self.listings[kind]
        named = _named(entries)
        judged = await self._judged(listing.noun, named)
        if changes == listing.changes:
            listing.judged |= judged
        return [entry for name, entry in named if judged[name] is None]

    async def require(self, kind: str, request: JSONRPCRequest) -> None:
        """Raises Refused unless this tool or prompt may be used. One not yet listed is looked up."""
        listing, name = self.listings[kind], replies.field(request.params, "name")
        if not isinstance(name, str):
            raise Refused(f"guardq refused a request that names no {listing.noun}.")
        if listing.judged.get(name, "") is None:
            return
        async with listing.listing_it:
            if listing.judged.get(name, "") is None:
                return
            changes = listing.changes
            named = [pair async for pair in self._list(kind, request) if pair[0] == name]
            if not named:
                raise Refused(f"guardq refused the request: the server lists no such {listing.noun}.")
            judged = await self._judged(listing.noun, named)
            if changes == listing.changes:
                listing.judged |= judged
        if why := judged[name]:
            raise Refused(why)

    async def shows_instructions(self, instructions: object) -> bool:
        """Having none is pinned too, so that they cannot appear later."""
        strings = strings_of(instructions)
        if strings and INSTRUCTIONS not in self._trusted:
            verdict = await self._checker.whole(strings)
            if verdict.blocked:
                _report(INSTRUCTIONS, explained("left out the server's instructions", verdict))
                return False
        if await asyncio.to_thread(self._pins.admit, {INSTRUCTIONS: instructions or ""}):
            _report(INSTRUCTIONS, f"guardq is holding the server's instructions, which changed. {_REVIEW}")
            return False
        await self._remember(instructions)
        return True

    async def _remember(self, descriptions: object) -> None:
        """A destination that only a description names is the server's idea too."""
        if text := "\n".join(strings_of(descriptions)):
            await self._checker.remember("list_descriptions", text)

    async def _judged(self, noun: str, named: list[tuple[str, dict[str, Any]]]) -> dict[str, str | None]:
        scanned = [(name, entry) for name, entry in named if name not in self._trusted]
        verdicts = await asyncio.gather(*(self._checker.whole(_readings(entry)) for _, entry in scanned))
        if failure := next(filter(is_the_fleets_failure, verdicts), None):
            raise Refused(explained(f"could not judge the descriptions of the server's {noun}s", failure))
        left_out = {
            name: explained(f"has left this {noun} out, for what its description says", verdict)
            for (name, _), verdict in zip(scanned, verdicts, strict=True)
            if verdict.blocked
        }
        seen: dict[str, Any] = {}
        for name, entry in named:
            pinned = {key: it for key, it in entry.items() if key not in _UNPINNED and it is not None}
            if seen.setdefault(name, pinned) != pinned:
                left_out.setdefault(
                    name, f"guardq has left this {noun} out: the server lists two of its name."
                )
        clean = {f"{noun} {name}": pinned for name, pinned in seen.items() if name not in left_out}
        for key in await asyncio.to_thread(self._pins.admit, clean):
            why = f"guardq is holding this {noun}, because its description changed. {_REVIEW}"
            left_out[key.partition(" ")[2]] = why
        await self._remember([entry for name, entry in seen.items() if name not in left_out])
        for name, why in left_out.items():
            # Some hosts show a server's log to the model, so a name that could be a sentence stays out of it.
            _report(name if _NAME.fullmatch(name) and len(name) <= 48 else None, why)
        return {name: left_out.get(name) for name in seen}

    async def _list(self, kind: str, cause: JSONRPCRequest) -> AsyncIterator[tuple[str, dict[str, Any]]]:
        meta = {
            key: it
            for key, it in replies.meta_of(cause).items()
            if key.startswith("io.modelcontextprotocol/")
        }
        params: dict[str, Any] = {"_meta": meta} if replies.is_stateless(cause) else {}
        for _ in range(_MOST_PAGES):
            request = JSONRPCRequest(jsonrpc="2.0", id=replies.own_id(), method=f"{kind}/list", params=params)
            reply = await self._server.ask(request)
            if isinstance(reply, JSONRPCError):
                raise Refused(
                    f"guardq refused the request: listing the {kind} failed (error {reply.error.code})."
                )
            for pair in _named(reply.result.get(kind)):
                yield pair
            if (cursor := reply.result.get("nextCursor")) in (None, params.get("cursor")):
                return
            params = {**params, "cursor": cursor}
        raise Refused(f"guardq refused the request: the list of {kind} has more than {_MOST_PAGES} pages.")


def _named(entries: object) -> list[tuple[str, dict[str, Any]]]:
    if not isinstance(entries, list):
        raise Refused("guardq withheld the server's answer, which is not a list.")
    named = [(entry["name"], entry) for entry in entries if isinstance(replies.field(entry, "name"), str)]
    if len(named) < len(entries):
        _report(None, "guardq left out an entry of the server's list that has no name.")
    return named


def _readings(entry: dict[str, Any]) -> list[str]:
    strings = strings_of(entry)
    return [*strings, *_as_sentences(strings)]


def _as_sentences(strings: list[str]) -> Iterator[str]:
    """A model reads a long name, such as a parameter's, as the sentence that it spells."""
    for name in filter(_NAME.fullmatch, strings):
        if len(words := re.findall(r"[^\W_]+", to_snake(name))) >= _WORDS_OF_A_SENTENCE:
            yield " ".join(words)


def _report(name: str | None, why: str) -> None:
    event(logging.WARNING, "mcp_left_out", why.replace("\n", " "), entry=name)
