"""`check_messages`: a list of messages put to the guards at once, under one deadline."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from guardq.call import new_id
from guardq.cuts import apply_cuts
from guardq.messages import Message, Passage, TooDeep, leaves_of, passages_of, plain, unjudged_roles
from guardq.policy import Policy
from guardq.verdict import Action, Guard, Reason, Verdict, action_for

IN_FLIGHT = 32


class Deadline:
    def __init__(self, timeout_ms: int | None) -> None:
        self.timeout_ms = Policy(timeout_ms=timeout_ms).timeout_for(Guard.CHANNEL)
        self._at = time.monotonic() + self.timeout_ms / 1000

    def ms_left(self) -> int:
        return max(0, round((self._at - time.monotonic()) * 1000))

    def missed(self, guard: Guard) -> Verdict:
        return _unasked(guard, Reason.TIMEOUT, f"No verdict came within {self.timeout_ms} ms.")


def check_messages(
    check: Callable[..., Verdict], messages: Iterable[Message], skip_roles: Collection[str], **given: Any
) -> list[Verdict]:
    """`check` is a client's, and `given` its arguments."""
    deadline = Deadline(given.pop("timeout_ms", None))
    conversation = _Conversation(messages, skip_roles)

    def ask(passage: Passage) -> Verdict:
        if not (left := deadline.ms_left()):
            return deadline.missed(passage.guard)
        return check(passage.guard, passage.payload, timeout_ms=left, **given)

    with ThreadPoolExecutor(IN_FLIGHT, thread_name_prefix="guardq") as pool:
        return conversation.verdicts(pool.map(ask, conversation.passages))


async def check_messages_async(
    check: Callable[..., Awaitable[Verdict]],
    messages: Iterable[Message],
    skip_roles: Collection[str],
    **given: Any,
) -> list[Verdict]:
    deadline = Deadline(given.pop("timeout_ms", None))
    conversation = _Conversation(messages, skip_roles)
    turns = asyncio.Semaphore(IN_FLIGHT)

    async def ask(passage: Passage) -> Verdict:
        async with turns:
            if not (left := deadline.ms_left()):
                return deadline.missed(passage.guard)
            return await check(passage.guard, passage.payload, timeout_ms=left, **given)

    return conversation.verdicts(await asyncio.gather(*map(ask, conversation.passages)))


class _Conversation:
    def __init__(self, messages: Iterable[Message], skip_roles: Collection[str]) -> None:
        if isinstance(messages, str | Mapping):
            raise TypeError(f"Give a list of messages, not a {type(messages).__name__}.")
        unjudged = unjudged_roles(skip_roles)
        self._read = [_read(message, unjudged) for message in messages]
        # Each once, the newest first.
        self.passages = list(dict.fromkeys(one for _, its in reversed(self._read) for one in its or ()))

    def verdicts(self, answers: Iterable[Verdict]) -> list[Verdict]:
        """`answers` are in the order of `passages`."""
        answered = dict(zip(self.passages, answers, strict=True))
        return [_verdict_on(message, passages, answered) for message, passages in self._read]


def _read(given: Message, unjudged: Collection[str]) -> tuple[Any, list[Passage] | None]:
    try:
        if not isinstance(message := plain(given), dict):
            raise TypeError(f"A message is a dict with `role` and `content`, not {type(given).__name__}.")
        return message, passages_of(leaves_of(message), unjudged)
    except TooDeep:
        return None, None


def _verdict_on(message: Any, passages: list[Passage] | None, answered: Mapping[Passage, Verdict]) -> Verdict:
    if passages is None:
        return _unasked(Guard.CHANNEL, Reason.TOO_LARGE, str(TooDeep()))
    if not passages:
        return _unasked(Guard.CHANNEL, Reason.SKIPPED, "Its role is not judged, or it has no text.")
    worst = max((answered[one] for one in passages), key=_severity)
    placed = [one.placed(answered[one].cuts) for one in passages if answered[one].blocked]
    if placed and all(placed):
        cuts = tuple(cut for its in placed for cut in its or ())
        with suppress(ValueError):
            return worst.model_copy(update={"cuts": cuts, "cleaned": apply_cuts(message, cuts)})
    return worst.model_copy(update={"cuts": (), "cleaned": None})


def _severity(verdict: Verdict) -> tuple[int, bool, bool, float]:
    """Of two blocks, the one that leaves nothing to deliver."""
    return list(Action).index(verdict.action), not verdict.cuts, verdict.failed, verdict.score or 0


def _unasked(guard: Guard, reason: Reason, detail: str) -> Verdict:
    action = action_for(reason, fail_open=False)
    return Verdict(id=new_id(), guard=guard, action=action, reason=reason, detail=detail)
