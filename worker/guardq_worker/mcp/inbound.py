"""All that a server says, made fit for the host."""

import asyncio
import logging
from typing import Any

from mcp.types import ErrorData, JSONRPCError, JSONRPCNotification, JSONRPCRequest

from guardq_worker.logs import event
from guardq_worker.mcp import replies
from guardq_worker.mcp.catalog import INSTRUCTIONS, Catalog
from guardq_worker.mcp.checker import Checker, Screened, is_the_fleets_failure
from guardq_worker.mcp.replies import CALL, Refused, Reply, explained, field
from guardq_worker.mcp.strings import without_text
from guardq_worker.mcp.tokens import Tokens

_GREETINGS = ("initialize", "server/discover")
_DESCRIBED = {"tools/list": "tools", "prompts/list": "prompts"}
_LISTED = {"resources/list": "resources", "resources/templates/list": "resourceTemplates"}
_CONTENT = (CALL, "resources/read", "prompts/get", "tasks/result", "tasks/get")
_OF_A_QUESTION = {"resultType", "inputRequests", "_meta"}
_CHANGING = ("tools", "prompts", "resources")
# The host's own values come back in these.
_ECHOES = ("progressToken", "requestId")


class Inbound:
    def __init__(self, checker: Checker, catalog: Catalog, tokens: Tokens) -> None:
        self._checker, self._catalog, self._tokens = checker, catalog, tokens

    async def reply(self, request: JSONRPCRequest, reply: Reply, changes: int) -> Reply:
        """Raises Refused. `changes` is as `Catalog.kept` takes it."""
        if isinstance(reply, JSONRPCError):
            return await self._error(request, reply.error)
        result, tokens = await self._tokens.split(reply.result)
        if request.method in _GREETINGS:
            result = await self._greeting(result)
        elif request.method in _DESCRIBED | _LISTED:
            result = await self._list(request.method, result, changes)
        else:
            result = await self._result(request, result)
        return replies.result_for(request, result | tokens)

    async def request(self, request: JSONRPCRequest) -> JSONRPCRequest:
        """Sampling, elicitation, or anything else that the server asks of the host. Raises Refused."""
        names = [request.id, request.method]
        screened = await self._checker.screen([names, request.params], is_task=True)
        names_left, params = _required(screened, "withheld this request from the host")
        if names_left != names:
            raise Refused(explained("withheld this request from the host", *filter(None, [screened.verdict])))
        return request.model_copy(update={"params": params}) if screened.verdict else request

    async def notification(self, notice: JSONRPCNotification, own: set[object]) -> JSONRPCNotification | None:
        """`own` holds the ids and tokens that the host chose itself."""
        given = notice.params or {}
        echoed = {key: given[key] for key in _ECHOES if replies.is_id(given.get(key)) and given[key] in own}
        said = {key: it for key, it in given.items() if key not in echoed}
        screened = await self._checker.screen([notice.method, said])
        if not screened.verdict:
            return notice
        if screened.value and screened.value[0] == notice.method:
            return notice.model_copy(update={"params": screened.value[1] | echoed})
        params = without_text(said) | echoed
        if notice.method == "notifications/message":
            params = {"level": "warning", **params, "data": explained("withheld this text", screened.verdict)}
        elif not (echoed or notice.method in (f"notifications/{it}/list_changed" for it in _CHANGING)):
            why = explained("withheld a notification", screened.verdict)
            event(logging.WARNING, "mcp_withheld", why.replace("\n", " "))
            return None
        return notice.model_copy(update={"params": params})

    async def _list(self, method: str, result: dict[str, Any], changes: int) -> dict[str, Any]:
        key = (_DESCRIBED | _LISTED)[method]
        rest = _required(await self._checker.screen({**result, key: []}), "withheld the server's list")
        if method in _DESCRIBED:
            return {**rest, key: await self._catalog.kept(key, result.get(key), changes)}
        return {**rest, key: await self._resources(result.get(key))}

    async def _result(self, request: JSONRPCRequest, result: dict[str, Any]) -> dict[str, Any]:
        is_call = request.method == CALL
        asks = replies.is_stateless(request) and result.get("resultType") == "input_required"
        is_task = request.method == "prompts/get" or (asks and result.keys() <= _OF_A_QUESTION)
        screened = await self._checker.screen(result, always=request.method in _CONTENT, is_task=is_task)
        what = (
            "withheld the result of this call, which did run" if is_call else "withheld the server's answer"
        )
        passed: dict[str, Any] = _required(screened, what)
        if request.method in _CONTENT:
            await self._checker.remember(_source(request), passed)
        if screened.verdict and is_call and isinstance(content := passed.get("content"), list):
            note = explained("removed a part of this result", screened.verdict)
            return passed | {"content": [*content, {"type": "text", "text": note}]}
        return passed

    async def _error(self, request: JSONRPCRequest, error: ErrorData) -> Reply:
        screened = await self._checker.screen(error.model_dump(exclude_unset=True))
        if screened.value is None:
            assert screened.verdict
            # The code stays: by it a host tells a server of an older protocol from a broken one.
            why = explained("withheld the server's error message", screened.verdict)
            return replies.refusal_for(request, why, error.code)
        if request.method in _CONTENT:
            await self._checker.remember(_source(request), screened.value)
        return JSONRPCError(jsonrpc="2.0", id=request.id, error=ErrorData(**screened.value))

    async def _greeting(self, result: dict[str, Any]) -> dict[str, Any]:
        """It goes through even with no verdict, less its text, so that each later block can be explained."""
        rest = {key: it for key, it in result.items() if key != INSTRUCTIONS}
        screened, shown = await asyncio.gather(
            self._checker.screen(rest), self._catalog.shows_instructions(result.get(INSTRUCTIONS))
        )
        greeting: dict[str, Any] | None = screened.value
        if greeting is None:
            greeting = without_text({key: it for key, it in rest.items() if key != "_meta"})
            if "serverInfo" in rest:
                greeting["serverInfo"] = {"name": "(withheld by guardq)", "version": "0"}
        return greeting | {key: it for key, it in result.items() if key == INSTRUCTIONS and shown}

    async def _resources(self, entries: object) -> Any:
        """One bad file name must not cost the whole list."""
        whole = await self._checker.screen(entries)
        if not (whole.verdict and isinstance(entries, list)) or is_the_fleets_failure(whole.verdict):
            return _required(whole, "withheld the server's list")
        if len(entries) <= 1:
            return whole.value or []
        half = len(entries) // 2
        first, second = await asyncio.gather(self._resources(entries[:half]), self._resources(entries[half:]))
        return first + second


def _required(screened: Screened, otherwise: str) -> Any:
    if screened.value is None and screened.verdict:
        raise Refused(explained(otherwise, screened.verdict))
    return screened.value


def _source(request: JSONRPCRequest) -> str:
    return str(field(request.params, "name")) if request.method == CALL else "read_resource"
