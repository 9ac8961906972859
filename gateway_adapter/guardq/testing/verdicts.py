"""The verdict that a worker would give, if listed words were all that its guards objected to."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from guardq.conversations import is_call
from guardq.cuts import Cut
from guardq.request import Request
from guardq.verdict import TEXT_GUARDS, Action, Breach, Guard, Reason, Verdict

NAME = "fake"  # of the detector, and of the one rule

_Path = tuple[str | int, ...]
# What says which call or message this is, and is no part of what it says.
_ENVELOPE = ("toolName", "toolCallId", "runId")
_MOST_CUT = 0.75  # of a payload. Past it, nothing is delivered
_SENTENCE = re.compile(r"\S.*?(?:[.!?](?=\s)|$)", re.MULTILINE)


def verdict_for(request: Request, block: Iterable[str], warn: Iterable[str]) -> Verdict:
    payload = request.payload
    if not payload and not isinstance(payload, str):
        return request.unscored(Reason.BAD_REQUEST, "The payload holds nothing to judge.")
    if request.guard is Guard.FLOW and not request.memory:
        return request.unscored(Reason.BAD_REQUEST, "The flow guard needs a session id.")
    hits = list(_places(payload, block))
    if request.guard in TEXT_GUARDS:
        return _scored(request, hits, warned=any(_places(payload, warn)))
    if not hits or (request.guard is Guard.FLOW and not is_call(payload)):
        return request.unscored(Reason.CLEAN, "No rule applies.")
    message = "It holds a word that this FakeFleet blocks."
    return request.unscored(
        Reason.RULE,
        f"Rule {NAME}: {message}",
        breaches=(Breach(rule=NAME, message=message),),
        ask=request.policy.asks_for(request.guard),
        cuts=_cuts(hits, sentences=False) if request.guard is Guard.REPLY else (),
    )


class _Hit(NamedTuple):
    path: _Path
    start: int
    end: int
    text: str | None  # None in a key, which cannot be cut


def _scored(request: Request, hits: list[_Hit], *, warned: bool) -> Verdict:
    guard, policy = request.guard, request.policy
    score = 1.0 if hits else (warned and policy.warn_at(guard)) or 0.0
    action = policy.action_at(guard, score)
    cuts = _cuts(hits, sentences=True) if policy.redact_at(guard) is not None else ()
    if cuts and sum(cut.end - cut.start for cut in cuts) > _MOST_CUT * _length(request.payload):
        cuts = ()
    return Verdict(
        id=request.id,
        guard=guard,
        action=action,
        score=score,
        reason=Reason.CLEAN if action is Action.PASS else Reason.INJECTION,
        detector=NAME,
        span=(hits[0].start, hits[0].end) if hits else None,
        cuts=cuts,
    )


def _cuts(hits: list[_Hit], *, sentences: bool) -> tuple[Cut, ...]:
    cuts: list[Cut] = []
    for hit in hits:
        if hit.text is None:
            return ()
        start, end = hit.start, hit.end
        for sentence in _SENTENCE.finditer(hit.text) if sentences else ():
            if sentence.start() < hit.end and hit.start < sentence.end():
                start, end = min(start, sentence.start()), max(end, sentence.end())
        if cuts and cuts[-1].path == hit.path and start < cuts[-1].end:
            start = cuts.pop().start
        cuts.append(Cut(path=hit.path, start=start, end=end))
    return tuple(cuts)


def _places(payload: Any, words: Iterable[str]) -> Iterator[_Hit]:
    longest_first = sorted(filter(None, words), key=len, reverse=True)
    pattern = re.compile("|".join(map(re.escape, longest_first)) or "(?!)", re.IGNORECASE)
    for path, text, is_key in _strings(payload):
        for found in pattern.finditer(text):
            yield _Hit(path, found.start(), found.end(), None if is_key else text)


def _length(payload: Any) -> int:
    return sum(len(text) for _, text, is_key in _strings(payload) if not is_key)


def _strings(value: Any, path: _Path = ()) -> Iterator[tuple[_Path, str, bool]]:
    if isinstance(value, str):
        yield path, value, False
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _strings(item, (*path, index))
    elif isinstance(value, dict):
        for key, item in value.items():
            if path:
                yield path, key, True
            if path or key not in _ENVELOPE:
                yield from _strings(item, (*path, key))
