"""LiteLLM's generic guardrail route. A failure is a 200 that blocks: LiteLLM can be set to open on errors."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from starlette.requests import Request
from starlette.responses import Response

from guardq.call import bounded_name
from guardq.message_check import Deadline
from guardq.messages import TooDeep, unjudged_roles
from guardq.request import MAX_NAME_CHARS
from guardq.verdict import Guard, Reason, Verdict
from guardq_worker.http.checker import Checker
from guardq_worker.http.conversation import LiteLlmRequest, Question, questions_about
from guardq_worker.http.passed import Passed, digest_of
from guardq_worker.http.wire import Refusal, json_response, parse_body, parse_json, receive_body, work_on
from guardq_worker.logs import event
from guardq_worker.text.terminal import printable

GATEWAY = "litellm"

_IN_FLIGHT = 8
_TOO_SLOW = "This conversation could not be checked in time. Try again."
_GRACE = 1.05  # lets a check that has timed out give its id

T = TypeVar("T")


class _Blocked(Exception):
    """Its message is for the end caller, who may be the attacker: no score, and nothing about the fleet."""


async def guardrail(checker: Checker, passed: Passed, request: Request) -> Response:
    try:
        body = await receive_body(request, checker.options.max_body_bytes)
        deadline = Deadline(checker.options.timeout_ms)
        async with asyncio.timeout(deadline.timeout_ms / 1000 * _GRACE):
            review = await work_on(body, partial(_Review, checker, passed, deadline))
            return json_response(await review.answer())
    except _Blocked as blocked:
        reason = str(blocked)
    except TimeoutError:
        reason = _TOO_SLOW
    except (Refusal, TooDeep) as refusal:
        problems = refusal.details if isinstance(refusal, Refusal) else None
        cause = f"{'.'.join(problems[0]['loc'])}: {problems[0]['msg']}" if problems else str(refusal)
        reason = f"guardq could not check this request. {cause}"
        event(logging.WARNING, "litellm_refused", reason)
    except Exception as error:
        reason = "guardq could not check this request."
        event(logging.ERROR, "litellm_failed", reason, error=error)
    return json_response({"action": "BLOCKED", "blocked_reason": reason})


class _Review:
    """One request's checks, under one deadline. Making it reads the body, and waits for nothing."""

    def __init__(self, checker: Checker, passed: Passed, deadline: Deadline, body: bytearray) -> None:
        self._checker, self._passed, self._deadline = checker, passed, deadline
        self._asked = asked = parse_body(body, LiteLlmRequest)
        self._agent_id = _caller(asked)
        self._texts = list(asked.texts or [])
        is_response = asked.input_type == "response"
        self._judges_replies = is_response and checker.options.reply
        self._calls = list(_calls_in(asked.tool_calls)) if self._judges_replies else []
        # LiteLLM drops the rewriting of a streamed answer, and does not say which answers are streamed.
        self._may_rewrite = not is_response or checker.options.rewrite_responses
        self._alike: defaultdict[bytes, list[Question]] = defaultdict(list)  # the newest first
        for question in reversed(questions_about(asked, unjudged_roles(checker.options.skip_roles))):
            self._alike[digest_of(question.passage, self._agent_id)].append(question)

    async def answer(self) -> dict[str, Any]:
        await _for_each(self._alike, self._judge)
        if self._judges_replies:
            await _for_each(self._calls, self._judge_call)
            await _for_each(range(len(self._texts)), self._judge_reply)
        if self._texts == (self._asked.texts or []):
            return {"action": "NONE"}
        return {"action": "GUARDRAIL_INTERVENED", "texts": self._texts}

    async def _judge(self, digest: bytes) -> None:
        questions, stamp = self._alike[digest], self._passed.stamp()
        if not questions[0].is_new and digest in self._passed:
            return
        verdict = await self._check(questions[0].passage.guard, questions[0].passage.payload)
        if not verdict.blocked:
            if not verdict.failed:
                self._passed.add(digest, stamp)
            return
        for question in questions:
            rewritten = self._may_rewrite and question.rewritten(verdict.cuts, self._texts)
            if not rewritten:
                earlier = "" if question.is_new else " earlier in this conversation"
                raise _blocked(question.noun + earlier, verdict)
            for slot, text in rewritten.items():
                self._texts[slot] = text

    async def _judge_reply(self, slot: int) -> None:
        if not self._texts[slot].strip():
            return
        verdict = await self._check(Guard.REPLY, {"text": self._texts[slot]})
        if verdict.blocked:
            if not (verdict.cleaned and self._may_rewrite):
                raise _blocked("The response", verdict)
            self._texts[slot] = verdict.cleaned["text"]

    async def _judge_call(self, payload: Mapping[str, Any]) -> None:
        verdict = await self._check(Guard.REPLY, payload)
        if verdict.blocked:  # LiteLLM takes no rewritten calls
            raise _blocked("A tool call", verdict)

    async def _check(self, guard: Guard, payload: Mapping[str, Any]) -> Verdict:
        if not (left := self._deadline.ms_left()):
            raise _Blocked(_TOO_SLOW)
        trace = self._asked.litellm_trace_id
        session_id = bounded_name(trace) if isinstance(trace, str) else None
        return await self._checker.check(
            GATEWAY, guard, payload, agent_id=self._agent_id, session_id=session_id, timeout_ms=left
        )


async def _for_each(items: Iterable[T], judge: Callable[[T], Awaitable[None]]) -> None:
    """A few at a time. The first error ends it."""
    waiting = iter(items)

    async def in_turn() -> None:
        for item in waiting:
            await judge(item)
            await asyncio.sleep(0)  # a history that is all remembered waits for nothing else

    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(_IN_FLIGHT):
                group.create_task(in_turn())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


def _calls_in(tool_calls: Any) -> Iterable[dict[str, Any]]:
    """Payloads for `reply`. The arguments are parsed, so that no escape hides a secret."""
    for call in tool_calls if isinstance(tool_calls, list) else filter(None, [tool_calls]):
        function = call.get("function") if isinstance(call, dict) else None
        if isinstance(function, dict) and isinstance(arguments := function.get("arguments"), str):
            with suppress(ValueError):  # part of a stream, or no JSON: read as it stands
                call = {**call, "function": {**function, "arguments": parse_json(arguments)}}
        yield {"toolName": "function", "params": {"call": call}}


def _blocked(subject: str, verdict: Verdict) -> _Blocked:
    if verdict.reason is Reason.TOO_LARGE:
        return _Blocked(f"{subject} is too long to check (guardq {verdict.id}).")
    if verdict.failed:
        return _Blocked(f"{subject} could not be checked. Try again later (guardq {verdict.id}).")
    harm = "leak" if verdict.guard is Guard.REPLY else "prompt injection"
    return _Blocked(f"{subject} was blocked as a possible {harm} (guardq {verdict.id}).")


def _caller(asked: LiteLlmRequest) -> str | None:
    alias = (asked.request_data or {}).get("user_api_key_alias")
    return printable(alias[:MAX_NAME_CHARS])[:MAX_NAME_CHARS] if isinstance(alias, str) else None
