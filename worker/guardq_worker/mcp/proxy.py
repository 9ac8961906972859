"""Carries messages between host and server. It takes no part in their handshake, so any version passes."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from mcp.types import INVALID_REQUEST, JSONRPCMessage, JSONRPCNotification, JSONRPCRequest

from guardq import AsyncClient
from guardq_worker.errors import SetupError
from guardq_worker.logs import event
from guardq_worker.mcp import replies
from guardq_worker.mcp.approval import Approvals, HeldCall, InputRequired
from guardq_worker.mcp.arguments import uses_of
from guardq_worker.mcp.catalog import Catalog
from guardq_worker.mcp.checker import Checker
from guardq_worker.mcp.connection import ServerFailed
from guardq_worker.mcp.inbound import Inbound
from guardq_worker.mcp.options import Options
from guardq_worker.mcp.pins import Pins
from guardq_worker.mcp.replies import CALL, CANCELLED, Refused, Reply, field
from guardq_worker.mcp.self_protection import reaches_pins
from guardq_worker.mcp.tokens import Tokens
from guardq_worker.mcp.upstream import Upstream

_MOST_UNDELIVERED = 64  # past this, the server has to wait


class Proxy:
    def __init__(
        self,
        server: Upstream,
        to_host: Callable[[JSONRPCMessage], Awaitable[None]],
        client: AsyncClient,
        options: Options,
        pins: Pins,
    ) -> None:
        self.tasks: set[asyncio.Task[None]] = set()
        self._server, self._to_host, self._options = server, to_host, options
        self._pins_folder = pins.path.parent
        self._checker = Checker(client, options)
        self._catalog = Catalog(self._checker, pins, server, options.trusted)
        self._tokens = Tokens(self._checker)
        self._inbound = Inbound(self._checker, self._catalog, self._tokens)
        self._approvals = Approvals(self._checker, options, to_host)
        self._serving: dict[object, tuple[JSONRPCRequest, asyncio.Task[None]]] = {}
        self._last_unasked: asyncio.Task[None] | None = None
        self._room = asyncio.Semaphore(_MOST_UNDELIVERED)

    async def from_host(self, message: JSONRPCMessage) -> None:
        if isinstance(message, JSONRPCRequest):
            if message.id in self._serving:
                await self._to_host(replies.error_for(message, "This id is in use.", INVALID_REQUEST))
                return
            task = self._start(self._serve(message))
            self._serving[message.id] = message, task
            task.add_done_callback(lambda _: self._serving.pop(message.id))
            await asyncio.sleep(0)  # so that what needs no verdict is sent in its order
        elif not isinstance(message, JSONRPCNotification):
            if not self._approvals.takes(message):
                self._server.tell(message)
        elif message.method == CANCELLED:
            self._cancel(message)
        elif message.method in (CALL, "prompts/get", "resources/read"):
            event(logging.WARNING, "mcp_withheld", f"guardq withheld a {message.method} that has no id.")
        else:
            self._server.tell(message)

    async def from_server(self, message: JSONRPCRequest | JSONRPCNotification) -> None:
        """They are judged side by side, and delivered in their order."""
        for kind, listing in self._catalog.listings.items():
            if message.method == f"notifications/{kind}/list_changed":
                listing.forget()
        await self._room.acquire()
        self._last_unasked = self._start(self._deliver(message, self._last_unasked))
        self._last_unasked.add_done_callback(lambda _: self._room.release())

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)
        return task

    def _cancel(self, notice: JSONRPCNotification) -> None:
        request_id = field(notice.params, "requestId")
        if not replies.is_id(request_id) or request_id not in self._serving:
            self._server.tell(notice)
            return
        if self._server.has(request_id):
            self._server.tell(notice)
        self._serving[request_id][1].cancel()

    async def _serve(self, request: JSONRPCRequest) -> None:
        reply: Reply
        try:
            reply = await self._answer(request)
        except InputRequired as question:
            reply = replies.result_for(request, question.result)
        except Refused as refusal:
            reply = replies.refusal_for(request, str(refusal))
        except (ServerFailed, SetupError) as failure:
            event(logging.ERROR, "mcp_failed", str(failure))
            reply = replies.refusal_for(request, f"guardq: {failure}")
        except Exception as error:
            reply = replies.refusal_for(request, _failed(error))
        await _after(self._last_unasked)  # a call's progress comes before its result
        await self._to_host(reply)

    async def _answer(self, request: JSONRPCRequest) -> Reply:
        kind = request.method.partition("/")[0]
        if request.method == "initialize":
            self._approvals.host_capabilities = field(request.params, "capabilities")
        if request.method in (CALL, "prompts/get"):
            await self._catalog.require(kind, request)
        held = await self._held(request)
        sent = await self._approvals.obtain(held) if held else self._approvals.without_own_fields(request)
        changes = listing.changes if (listing := self._catalog.listings.get(kind)) else 0
        reply = await self._inbound.reply(
            request, await self._server.ask(self._tokens.restored(sent)), changes
        )
        if held and field(getattr(reply, "result", None), "resultType") == "input_required":
            self._approvals.continues(held)
        return reply

    async def _held(self, request: JSONRPCRequest) -> HeldCall | None:
        params = request.params or {}
        if request.method == CALL:
            tool, arguments = params["name"], params.get("arguments")
        elif request.method == "resources/read":
            tool, arguments = "read_resource", {"uri": params.get("uri")}
        else:
            return None
        if not isinstance(arguments := {} if arguments is None else arguments, dict):
            raise Refused("guardq blocked this call: its arguments are not an object.")
        if reaches_pins(uses_of(tool, arguments, self._options.arguments), self._pins_folder):
            raise Refused(
                "guardq blocked this call. Rule self_protection: only the user may reach guardq's record of "
                "descriptions, or accept a change to one."
            )
        verdicts = await self._checker.objections(tool, arguments)
        return HeldCall(request, tool, arguments, verdicts) if verdicts else None

    async def _deliver(
        self, message: JSONRPCRequest | JSONRPCNotification, previous: asyncio.Task[None] | None
    ) -> None:
        passed: JSONRPCMessage | None = None
        try:
            if isinstance(message, JSONRPCRequest):
                passed = await self._inbound.request(message)
            else:
                passed = await self._inbound.notification(message, self._chosen_by_host())
        except Exception as error:
            why = str(error) if isinstance(error, Refused) else _failed(error)
            if isinstance(message, JSONRPCRequest):
                self._server.tell(replies.error_for(message, why))
        await _after(previous)
        if passed:
            await self._to_host(passed)

    def _chosen_by_host(self) -> set[object]:
        tokens = (replies.meta_of(request).get("progressToken") for request, _ in self._serving.values())
        return {*self._serving, *filter(replies.is_id, tokens)}


async def _after(task: asyncio.Task[None] | None) -> None:
    if task and not task.done():
        await asyncio.wait([task])


def _failed(error: Exception) -> str:
    event(logging.ERROR, "mcp_failed", "A message could not be judged, and was withheld.", error=error)
    return f"guardq could not judge this message, and withheld it ({type(error).__name__})."
