"""LiteLLM's generic guardrail route. A failure is a 200 that blocks: LiteLLM can be set to open on errors."""

import asyncio
import hashlib
import logging
import time
from collections import OrderedDict

from starlette.requests import Request
from starlette.responses import Response

from guardq.policy import Policy
from guardq.request import MAX_NAME_CHARS
from guardq.verdict import Guard, Reason, Verdict
from guardq_worker.errors import CannotJudge
from guardq_worker.http.checker import Checker
from guardq_worker.http.conversation import LiteLlmRequest, Passage, passages_of
from guardq_worker.http.wire import Refusal, json_response, read_body
from guardq_worker.logs import event
from guardq_worker.text.terminal import printable

GATEWAY = "litellm"

_IN_FLIGHT = 8
_REMEMBER_S = 3600.0
_MOST_REMEMBERED = 100_000


class Passed:
    """Digests of what has passed, since LiteLLM sends a conversation's whole history on every turn."""

    def __init__(self) -> None:
        self._until: OrderedDict[bytes, float] = OrderedDict()

    def __contains__(self, passage: Passage) -> bool:
        return self._until.get(_digest(passage), 0) > time.monotonic()

    def add(self, passage: Passage) -> None:
        digest = _digest(passage)
        self._until[digest] = time.monotonic() + _REMEMBER_S
        self._until.move_to_end(digest)
        if len(self._until) > _MOST_REMEMBERED:
            self._until.popitem(last=False)


async def guardrail(checker: Checker, passed: Passed, request: Request) -> Response:
    reason: str | None
    try:
        asked = await read_body(request, LiteLlmRequest, checker.options.max_body_bytes)
        unjudged = [passage for passage in passages_of(asked) if passage.is_new or passage not in passed]
        reason = await _first_objection(checker, passed, unjudged, _caller(asked))
    except (Refusal, CannotJudge) as refusal:
        problems = refusal.details if isinstance(refusal, Refusal) else None
        cause = f"{'.'.join(problems[0]['loc'])}: {problems[0]['msg']}" if problems else str(refusal)
        reason = f"guardq could not check this request. {cause}"
        event(logging.WARNING, "litellm_refused", reason)
    except Exception as error:
        reason = "guardq could not check this request."
        event(logging.ERROR, "litellm_failed", reason, error=error)
    return json_response({"action": "BLOCKED", "blocked_reason": reason} if reason else {"action": "NONE"})


async def _first_objection(
    checker: Checker, passed: Passed, passages: list[Passage], caller: str | None
) -> str | None:
    """One deadline covers the whole conversation."""
    timeout_ms = Policy(timeout_ms=checker.options.timeout_ms).timeout_for(Guard.CHANNEL)
    deadline = time.monotonic() + timeout_ms / 1000
    waiting = iter(passages)
    objections: list[str] = []

    async def judge_in_turn() -> None:
        while not objections and (passage := next(waiting, None)):
            if (ms_left := round((deadline - time.monotonic()) * 1000)) < 1:
                objections.append("This conversation could not be checked in time. Try again.")
                return
            payload = {"text": passage.text}
            verdict = await checker.check(
                GATEWAY, passage.guard, payload, agent_id=caller, timeout_ms=ms_left
            )
            if verdict.blocked:
                objections.append(_notice(passage, verdict))
            else:
                passed.add(passage)

    await asyncio.gather(*(judge_in_turn() for _ in passages[:_IN_FLIGHT]))
    return next(iter(objections), None)


def _notice(passage: Passage, verdict: Verdict) -> str:
    """The end caller reads this, and may be the attacker: it has no score, and nothing about the fleet."""
    subject = passage.label if passage.is_new else f"{passage.label} earlier in this conversation"
    if verdict.reason is Reason.TOO_LARGE:
        return f"{subject} is too long to check (guardq {verdict.id})."
    if verdict.failed:
        return f"{subject} could not be checked. Try again later (guardq {verdict.id})."
    return f"{subject} was blocked as a possible prompt injection (guardq {verdict.id})."


def _caller(asked: LiteLlmRequest) -> str | None:
    alias = (asked.request_data or {}).get("user_api_key_alias")
    return printable(alias[:MAX_NAME_CHARS])[:MAX_NAME_CHARS] if isinstance(alias, str) else None


def _digest(passage: Passage) -> bytes:
    return hashlib.sha256(f"{passage.guard} {passage.text}".encode(errors="surrogatepass")).digest()
