"""Asking the user about a held call, through the host's elicitation."""

import asyncio
import hashlib
import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from mcp.types import CLIENT_CAPABILITIES_META_KEY, JSONRPCMessage, JSONRPCRequest, JSONRPCResponse

from guardq import Verdict
from guardq.audit import Answer
from guardq_worker.mcp import replies
from guardq_worker.mcp.checker import Checker
from guardq_worker.mcp.options import Options
from guardq_worker.mcp.replies import Refused, Reply, explained, field
from guardq_worker.text.terminal import printable

# A question is never shortened, since the cut could hide the dangerous part. A longer call is refused.
MAX_QUESTION_CHARS = 10_000

_ELICIT = "elicitation/create"
_KEY = "guardq"
_OF_THE_SERVER = ("requestState", "inputResponses")
_FORM = {
    "type": "object",
    "properties": {
        "always": {
            "type": "boolean",
            "title": "Also allow this exact call from now on, until the server is restarted",
            "default": False,
        }
    },
}
_OUTCOMES = {
    "deny": "the user refused",
    "timeout": "the user did not answer",
    "cancelled": "the user did not allow",
}


@dataclass(frozen=True)
class HeldCall:
    request: JSONRPCRequest
    tool: str
    arguments: dict[str, Any]
    verdicts: list[Verdict]

    @property
    def identity(self) -> str:
        """Leave to break one rule is no leave to break another."""
        rules = sorted({(it.guard, breach.rule) for it in self.verdicts for breach in it.breaches})
        whole = json.dumps([self.request.method, self.tool, self.arguments, rules], sort_keys=True)
        return hashlib.sha256(whole.encode()).hexdigest()


class InputRequired(Exception):
    """A host of protocol 2026-07-28 is asked in the call's result, and then makes the call again."""

    def __init__(self, result: dict[str, Any]) -> None:
        self.result = result


class Approvals:
    def __init__(
        self, checker: Checker, options: Options, to_host: Callable[[JSONRPCMessage], Awaitable[None]]
    ) -> None:
        self.host_capabilities: object = None  # from the handshake
        self._checker, self._options, self._to_host = checker, options, to_host
        self._prefix = replies.own_id()  # tells the proxy's questions from the server's, even late ones
        self._open: dict[object, asyncio.Future[object]] = {}
        self._returning: dict[object, tuple[HeldCall, asyncio.Task[None]]] = {}
        self._always: set[str] = set()
        self._continuing: set[str] = set()

    def takes(self, reply: Reply) -> bool:
        """Whether this reply of the host's answers a question of the proxy's."""
        if (waiting := self._open.get(reply.id)) and not waiting.done():
            waiting.set_result(reply.result if isinstance(reply, JSONRPCResponse) else None)
        return self._is_own(reply.id)

    async def obtain(self, call: HeldCall) -> JSONRPCRequest:
        """The request to send on, if the user allows it. Raises Refused or InputRequired."""
        if not all(verdict.ask for verdict in call.verdicts):
            raise Refused(explained("blocked this call", *call.verdicts))
        if returned := self._returning.pop(str(field(call.request.params, "requestState")), None):
            asked, timer = returned
            timer.cancel()
            if asked.identity == call.identity:
                await self._conclude(
                    asked, _answer(field(field(call.request.params, "inputResponses"), _KEY))
                )
                return self.without_own_fields(call.request, asked.request)
            await self._record(asked, "cancelled")
        resumes = any(field(call.request.params, key) is not None for key in _OF_THE_SERVER)
        if call.identity in self._always or (resumes and call.identity in self._continuing):
            self._continuing.discard(call.identity)
            return self.without_own_fields(call.request)
        question = self._question(call)
        token = f"{self._prefix}-{replies.own_id()}"
        if replies.is_stateless(call.request):
            self._returning[token] = call, asyncio.create_task(self._expire(token))
            asking = {_KEY: {"method": _ELICIT, "params": question}}
            raise InputRequired(
                {"resultType": "input_required", "inputRequests": asking, "requestState": token}
            )
        await self._conclude(call, await self._elicit(call, token, question))
        return call.request

    def continues(self, call: HeldCall) -> None:
        """The server wants input for a call that was allowed, so the host will make it once more."""
        self._continuing.add(call.identity)

    def without_own_fields(
        self, request: JSONRPCRequest, first: JSONRPCRequest | None = None
    ) -> JSONRPCRequest:
        """With the server's state and answers from `first`, in place of the proxy's."""
        if not (request.params and self._is_own(request.params.get("requestState"))):
            return request
        params = {key: it for key, it in request.params.items() if key not in _OF_THE_SERVER}
        if first and first.params and not self._is_own(first.params.get("requestState")):
            params |= {key: it for key, it in first.params.items() if key in _OF_THE_SERVER}
        return request.model_copy(update={"params": params})

    def _is_own(self, token: object) -> bool:
        return isinstance(token, str) and token.startswith(self._prefix)

    def _question(self, call: HeldCall) -> dict[str, Any]:
        capabilities = replies.meta_of(call.request).get(CLIENT_CAPABILITIES_META_KEY, self.host_capabilities)
        modes = field(capabilities, "elicitation")
        if not isinstance(modes, dict) or ("url" in modes and "form" not in modes):
            raise Refused(explained("blocked this call, as this host cannot ask the user", *call.verdicts))
        rules = (f"- {it.guard}, {one.rule}: {one.message}" for it in call.verdicts for one in it.breaches)
        lines = [
            f"guardq is holding a call to {self._options.server}. Accept to let it run.",
            *dict.fromkeys(rules),
            f"Tool: {call.tool}",
            f"Arguments: {json.dumps(call.arguments, ensure_ascii=False)}",
        ]
        if len(message := "\n".join(map(printable, lines))) > MAX_QUESTION_CHARS:
            raise Refused(explained("blocked this call, as it is too long to show the user", *call.verdicts))
        return {"message": message, "requestedSchema": _FORM}

    async def _elicit(self, call: HeldCall, token: str, question: dict[str, Any]) -> Answer:
        waiting = self._open[token] = asyncio.get_running_loop().create_future()
        try:
            await self._to_host(JSONRPCRequest(jsonrpc="2.0", id=token, method=_ELICIT, params=question))
            return _answer(await asyncio.wait_for(waiting, self._options.ask_timeout_s))
        except TimeoutError:
            await self._to_host(replies.cancellation(token))
            return "timeout"
        except asyncio.CancelledError:
            await self._record(call, "cancelled")
            await self._to_host(replies.cancellation(token))
            raise
        finally:
            del self._open[token]

    async def _expire(self, token: str) -> None:
        await asyncio.sleep(self._options.ask_timeout_s)
        await self._record(self._returning.pop(token)[0], "timeout")

    async def _conclude(self, call: HeldCall, answer: Answer) -> None:
        await self._record(call, answer)
        if outcome := _OUTCOMES.get(answer):
            raise Refused(explained(f"held this call, and {outcome}", *call.verdicts))
        if answer == "allow-always":
            self._always.add(call.identity)

    async def _record(self, call: HeldCall, answer: Answer) -> None:
        await self._checker.record(answer, call.verdicts, call.tool, call.arguments)


def _answer(result: object) -> Answer:
    if (action := field(result, "action")) == "accept":
        return "allow-always" if field(field(result, "content"), "always") is True else "allow-once"
    return "deny" if action == "decline" else "cancelled"
