"""The proxy's questions to the fleet."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from guardq import AsyncClient, Guard, Reason, Verdict
from guardq.audit import Answer
from guardq_worker.mcp.arguments import rule_calls, uses_of
from guardq_worker.mcp.options import Options
from guardq_worker.mcp.replies import own_id
from guardq_worker.mcp.strings import CannotCut, documents_in, rewritten, strings_of

_IN_FLIGHT = 32


@dataclass(frozen=True)
class Screened:
    value: Any  # what may be delivered: None if nothing may
    verdict: Verdict | None = None  # only if it blocks


def is_the_fleets_failure(verdict: Verdict) -> bool:
    """Such a verdict fails a whole list: the host would keep a shortened one long after the fleet is back."""
    return verdict.failed and verdict.reason is not Reason.TOO_LARGE


class Checker:
    def __init__(self, client: AsyncClient, options: Options) -> None:
        self._client = client
        self._options = options
        self._session = own_id()
        self._turns = asyncio.Semaphore(_IN_FLIGHT)

    async def screen(self, value: Any, *, always: bool = False, is_task: bool = False) -> Screened:
        """What the server wrote, less any attack. With no text it needs no verdict, unless `always`.

        A prompt or a sampling request is a task by nature, so it is cut only at the blocking score.
        """
        strings = strings_of(value)
        if not (strings or always):
            return Screened(value)
        lenient = {"redact_threshold": 1} if is_task else {}
        documents = set(documents_in(value))
        sent = [{"text": text} if text in documents else text for text in strings]
        verdict = await self._check(Guard.WEB, {"result": sent or [""]}, **lenient)
        if not verdict.blocked:
            return Screened(value)
        if verdict.cleaned is not None:
            cleaned = (it if isinstance(it, str) else it["text"] for it in verdict.cleaned["result"])
            pairs = zip(strings, cleaned, strict=True)
            with suppress(CannotCut):
                return Screened(rewritten(value, {old: new for old, new in pairs if old != new}), verdict)
        return Screened(None, verdict)

    async def whole(self, strings: list[str]) -> Verdict:
        """For what is delivered whole or not at all."""
        return await self._check(Guard.WEB, {"result": strings or [""]}, redact=False)

    async def objections(self, tool: str, arguments: Mapping[str, Any]) -> list[Verdict]:
        """Every verdict that blocks this call."""
        questions = [
            *rule_calls(uses_of(tool, arguments, self._options.arguments)),
            *((guard, _call(tool, params=arguments)) for guard in (Guard.FLOW, Guard.REPLY)),
        ]
        asked = [self._check(guard, it) for guard, it in questions if guard in self._options.policies]
        return [verdict for verdict in await asyncio.gather(*asked) if verdict.blocked]

    async def remember(self, tool: str, result: object) -> None:
        """If this fails, `flow` sees the gap and asks about the calls that follow."""
        if Guard.FLOW in self._options.policies:
            await self._check(Guard.FLOW, _call(tool, result=result))

    async def record(
        self, answer: Answer, verdicts: list[Verdict], tool: str, arguments: Mapping[str, Any]
    ) -> None:
        for verdict in verdicts:
            await self._client.record_answer(verdict, answer, agent_id=self._options.server)
            if verdict.guard is Guard.FLOW and answer.startswith("allow"):
                await self._check(Guard.FLOW, _call(tool, params=arguments, approved=True))

    async def _check(self, guard: Guard, payload: Mapping[str, Any], **changes: Any) -> Verdict:
        given = {**self._options.policies[guard], **changes}
        async with self._turns:
            return await self._client.check(
                guard, payload, agent_id=self._options.server, session_id=self._session, **given
            )


def _call(tool: str, **fields: object) -> dict[str, Any]:
    # With a prefix, no server's tool is taken for OpenClaw's own of that name.
    return {"toolName": f"mcp__server__{tool.replace(':', '_')}", **fields}
