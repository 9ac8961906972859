"""The server's side of the proxy: each request ends with its reply or with ServerFailed."""

import asyncio
import dataclasses
import logging
from collections.abc import Awaitable, Callable

from mcp.types import JSONRPCMessage, JSONRPCNotification, JSONRPCRequest

from guardq_worker.logs import event
from guardq_worker.mcp.connection import Connection, Garbage, ServerFailed, Undelivered
from guardq_worker.mcp.replies import CANCELLED, PROGRESS, Reply, cancellation, field, is_id, meta_of

# Some servers print a stray line and then answer, so garbage shortens the wait and does not end it.
AFTER_GARBAGE_S = 5.0

_OPEN_ENDED = ("subscriptions/listen", "tasks/result")
_GARBAGE = "The MCP server wrote something that is not an MCP message"
_MOST_COMPLAINTS = 10


@dataclasses.dataclass
class _Pending:
    request: JSONRPCRequest
    reply: asyncio.Future[Reply]
    timer: asyncio.TimerHandle | None = None
    saw_garbage: bool = False
    # What the server has asked of the host meanwhile. Its clock stands while it may be waiting for the user.
    questions: set[object] = dataclasses.field(default_factory=set)


class Upstream:
    def __init__(self, connection: Connection, timeout_s: float) -> None:
        self.failure: ServerFailed | None = None  # once the server is gone
        self._connection = connection
        self._timeout_s = timeout_s
        self._outbox: asyncio.Queue[JSONRPCMessage] = asyncio.Queue()
        self._pending: dict[object, _Pending] = {}
        self._complaints = 0

    async def ask(self, request: JSONRPCRequest) -> Reply:
        if self.failure:
            raise ServerFailed(*self.failure.args)
        pending = self._pending[request.id] = _Pending(request, asyncio.get_running_loop().create_future())
        self._restart_clock(pending)
        self._outbox.put_nowait(request)
        try:
            return await pending.reply
        finally:
            del self._pending[request.id]
            if pending.timer:
                pending.timer.cancel()

    def tell(self, message: JSONRPCMessage) -> None:
        """Sends a notification, or a reply to a request of the server's."""
        if isinstance(message, Reply):
            self._host_is_done_with(message.id)
        if not self.failure:
            self._outbox.put_nowait(message)

    def has(self, request_id: object) -> bool:
        return request_id in self._pending

    async def write(self) -> None:
        while True:
            await self._connection.send(await self._outbox.get())

    async def read(self, take: Callable[[JSONRPCRequest | JSONRPCNotification], Awaitable[None]]) -> None:
        """Returns when the server is gone. `take` gets all but replies."""
        try:
            async for message in self._connection.messages():
                if isinstance(message, Garbage):
                    self._on_garbage(message)
                elif isinstance(message, Undelivered):
                    if pending := self._pending.get(message.request_id):
                        _fail(pending, message.why)
                elif isinstance(message, Reply):
                    self._on_reply(message)
                else:
                    self._note(message)
                    await take(message)
        except ServerFailed as failure:
            self.failure = failure
            for pending in self._pending.values():
                _fail(pending, str(failure))

    def _on_reply(self, reply: Reply) -> None:
        if reply.id is None:
            self._on_garbage(Garbage())
        # A reply that nobody waits for goes nowhere: a lax host would take the id "1" for 1.
        elif (pending := self._pending.get(reply.id)) and not pending.reply.done():
            pending.reply.set_result(reply)

    def _on_garbage(self, garbage: Garbage) -> None:
        self._complaints += 1
        if self._complaints <= _MOST_COMPLAINTS:
            event(logging.WARNING, "mcp_garbage", f"{_GARBAGE}. It was not passed on.")
        if is_id(garbage.answers) and (answered := self._pending.get(garbage.answers)):
            _fail(answered, f"{_GARBAGE} in place of its answer.")
            return
        for pending in self._pending.values():
            if not pending.saw_garbage:
                self._restart_clock(pending, after_garbage=True)

    def _note(self, message: JSONRPCRequest | JSONRPCNotification) -> None:
        if isinstance(message, JSONRPCRequest):
            for pending in self._pending.values() if message.method != "ping" else ():
                pending.questions.add(message.id)
        elif message.method == CANCELLED and is_id(cancelled := field(message.params, "requestId")):
            self._host_is_done_with(cancelled)
        elif message.method == PROGRESS and is_id(token := field(message.params, "progressToken")):
            for pending in self._pending.values():
                if meta_of(pending.request).get("progressToken") == token:
                    self._restart_clock(pending)

    def _host_is_done_with(self, request_id: object) -> None:
        for pending in self._pending.values():
            if request_id in pending.questions:
                pending.questions.remove(request_id)
                self._restart_clock(pending)

    def _restart_clock(self, pending: _Pending, *, after_garbage: bool = False) -> None:
        if pending.request.method in _OPEN_ENDED:
            return
        if pending.timer:
            pending.timer.cancel()
        pending.saw_garbage = after_garbage
        wait = min(self._timeout_s, AFTER_GARBAGE_S) if after_garbage else self._timeout_s
        pending.timer = asyncio.get_running_loop().call_later(wait, self._expire, pending)

    def _expire(self, pending: _Pending) -> None:
        if pending.questions or pending.reply.done():
            return
        if pending.request.method not in ("initialize", "server/discover"):
            self.tell(cancellation(pending.request.id))
        silent = f"The MCP server did not answer within {self._timeout_s:g} s (--server-timeout)."
        _fail(pending, f"{_GARBAGE}, and then no answer." if pending.saw_garbage else silent)


def _fail(pending: _Pending, why: str) -> None:
    if not pending.reply.done():
        pending.reply.set_exception(ServerFailed(why))
