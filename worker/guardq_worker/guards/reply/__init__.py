"""The `reply` guard: masks what the agent is about to leak."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from guardq.cuts import MARK, Cut, Place, apply_cuts
from guardq.policy import Policy
from guardq.request import Request
from guardq.verdict import Breach, Reason
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.reply.canaries import canaries_in, patterns_for
from guardq_worker.guards.reply.disguises import search_through
from guardq_worker.guards.reply.embeds import remote_embeds
from guardq_worker.guards.reply.leak import Leak
from guardq_worker.guards.reply.secrets import secrets_in
from guardq_worker.openclaw.calls import tool_call
from guardq_worker.openclaw.payloads import Leaf, Path, as_object, bad_request, walk

_CLEAN = Ruling(Reason.CLEAN, "No leak was found.")


def read_reply(request: Request) -> Ruling:
    policy = request.policy
    patterns_for(policy.canary_words)
    breaches: dict[tuple[str, str], Breach] = {}
    cuts: list[Cut] = []
    can_mask = True
    leaves, json_path, serialized = _leaves(request.payload)
    for leaf in leaves:
        if not (leaks := list(_leaks(leaf.text, policy))):
            continue
        spans, path = _spans_to_mask(leaf.text, leaks, policy), leaf.path
        if in_json := json_path is not None and path[: len(json_path)] == json_path:
            path, spans = json_path or (), _spans_in_json(serialized, leaf.text, spans)
        can_mask = can_mask and bool(spans) and not leaf.is_key
        cuts += [Cut(path=path, start=start, end=end) for start, end in spans]
        for leak in leaks:
            if (leak.rule, leak.what) not in breaches:
                place = None if leaf.is_key or in_json else Place(path=path, start=leak.start, end=leak.end)
                breaches[leak.rule, leak.what] = Breach(
                    rule=leak.rule, message=f"It holds {leak.what}.", place=place
                )
    if not breaches:
        return _CLEAN
    first = next(iter(breaches.values()))
    return Ruling(
        Reason.RULE,
        f"Rule {first.rule}: {first.message}",
        breaches=tuple(breaches.values()),
        cuts=tuple(dict.fromkeys(cuts)) if can_mask else (),
    )


def _leaves(payload: object) -> tuple[Iterable[Leaf], Path | None, str]:
    """Every string. For parameters that came as JSON, also where that string is, and the string."""
    if isinstance(payload, str):
        return [Leaf((), payload)], None, ""
    fields: Mapping[str, Any] = as_object(payload, "The payload")
    if "toolName" not in fields:
        if not isinstance(fields.get("text"), str):
            raise bad_request("Give `reply` {text} or {toolName, params}. `text` is a string.")
    elif (call := tool_call(fields)).serialized:
        beside = [leaf for leaf in walk(fields) if leaf.path != call.path]
        serialized: Any = fields
        for step in call.path:
            serialized = serialized[step]
        return [*beside, *walk(json.loads(serialized), call.path)], call.path, serialized
    return walk(fields), None, ""


def _leaks(text: str, policy: Policy) -> Iterator[Leak]:
    def search(reading: str) -> Iterator[Leak]:
        yield from secrets_in(reading)
        yield from canaries_in(reading, policy.canary_words)

    yield from search_through(text, search)
    yield from remote_embeds(text, policy.allowed_hosts)


def _spans_to_mask(text: str, leaks: list[Leak], policy: Policy) -> list[tuple[int, int]]:
    spans = _merged((leak.start, leak.end) for leak in leaks)
    if "![" in text or "<" in text:
        # A cut can change how the rest is parsed, and so bring a picture to life.
        masked = apply_cuts(text, [Cut(start=start, end=end, mark=MARK) for start, end in spans])
        if next(remote_embeds(masked, policy.allowed_hosts), None):
            return [(0, len(text))]
    return spans


def _merged(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, end in sorted(spans):
        if merged and start < merged[-1][1]:
            start, end = merged[-1][0], max(end, merged.pop()[1])
        merged.append((start, end))
    return merged


def _spans_in_json(serialized: str, text: str, spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Empty if the string is escaped in an unusual way, or stands there twice."""
    for ascii_only in (False, True):
        written = json.dumps(text, ensure_ascii=ascii_only)
        if serialized.count(written) == 1:
            placed, at, read = [], serialized.index(written) + 1, 0
            for start, end in spans:
                kept, cut = (
                    len(json.dumps(s, ensure_ascii=ascii_only)) - 2
                    for s in (text[read:start], text[start:end])
                )
                placed.append((at + kept, at + kept + cut))
                at, read = at + kept + cut, end
            return placed
    return []
