"""The client for asyncio."""

import asyncio
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, Self

import redis.asyncio

from guardq.address import connect_async
from guardq.answers import RECORD_WITHIN_S, answer_command
from guardq.audit import Answer
from guardq.call import Call, gateway_name
from guardq.conversations import Conversations
from guardq.exchange import Compute, Exchange, Send
from guardq.keys import DEFAULT_NAMESPACE, Keys
from guardq.link import MOST_IDLE_LINKS, SILENCE_S, AsyncLink, uses_sentinel
from guardq.message_check import check_messages_async
from guardq.messages import Message
from guardq.outage import Traffic
from guardq.probe import probes_for
from guardq.verdict import Verdict

# Opened all at once, a burst's connections would overflow Redis's queue of 511, and time each other out.
_MOST_CONNECTING = 256
_CONNECT_TURN_S = 0.25


class AsyncClient:
    """`Client` for asyncio. Share one between any number of tasks on one event loop."""

    def __init__(
        self,
        connection: str | redis.asyncio.Redis = "redis://localhost:6379",
        *,
        namespace: str = DEFAULT_NAMESPACE,
        gateway: str | None = None,
        flow_secret: str | None = None,
    ) -> None:
        if not isinstance(connection, str | redis.asyncio.Redis):
            raise TypeError("AsyncClient takes a Redis address or a redis.asyncio.Redis.")
        self._redis = connect_async(connection) if isinstance(connection, str) else connection
        self._sentinel = uses_sentinel(self._redis)
        self._keys = Keys(namespace)
        self._gateway = gateway_name(gateway)
        self._conversations = Conversations(flow_secret)
        self._traffic = Traffic(probes_for(self._redis))
        self._connecting = asyncio.Semaphore(_MOST_CONNECTING)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._idle: list[AsyncLink] = []
        self._exchanges: set[asyncio.Task[None]] = set()

    async def check(
        self,
        guard: str,
        payload: str | Mapping[str, Any],
        *,
        agent_id: str | None = None,
        cwd: str | None = None,
        session_id: str | None = None,
        sender: str | None = None,
        owner: bool | None = None,
        **policy: Any,
    ) -> Verdict:
        """See `Client.check`."""
        call = Call(
            guard,
            payload,
            policy,
            gateway=self._gateway,
            agent_id=agent_id,
            cwd=cwd,
            session_id=session_id,
            sender=sender,
            owner=owner,
            conversations=self._conversations,
        )
        loop = self._running_loop()
        task = loop.create_task(self._carry_out(call))
        self._exchanges.add(task)
        task.add_done_callback(self._exchanges.discard)
        if call.verdict is None:
            settled = asyncio.Event()
            call.on_settled = settled.set
            timer = loop.call_later(call.time_left(), settled.set)
            self._traffic.calls.add(call)
            try:
                await settled.wait()
            except asyncio.CancelledError:
                self._conversations.count(call.request, taken=False)
                raise
            finally:
                self._traffic.calls.discard(call)
                timer.cancel()
        return call.conclude()

    async def check_messages(
        self, messages: Iterable[Message], *, skip_roles: Collection[str] = (), **arguments: Any
    ) -> list[Verdict]:
        """See `Client.check_messages`."""
        return await check_messages_async(self.check, messages, skip_roles, **arguments)

    async def record_answer(self, verdict: Verdict, answer: Answer, *, agent_id: str | None = None) -> bool:
        """See `Client.record_answer`."""
        step = Send([answer_command(self._keys, verdict, answer, self._gateway, agent_id)])
        self._running_loop()
        link, recorded = self._take_link(), False
        with suppress(TimeoutError):
            async with asyncio.timeout(RECORD_WITHIN_S):
                for _ in range(2):  # an idle connection may have died unnoticed
                    if recorded := isinstance(await self._send(link, step), list):
                        break
        await self._put_back(link)
        return recorded

    async def close(self) -> None:
        """Lets calls finish their tidying up, briefly, and closes the connections."""
        if self._exchanges:
            _, unfinished = await asyncio.wait(self._exchanges, timeout=SILENCE_S)
            for task in unfinished:
                task.cancel()
            await asyncio.gather(*unfinished, return_exceptions=True)
        while self._idle:
            await self._idle.pop().close()

    aclose = close

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _running_loop(self) -> asyncio.AbstractEventLoop:
        loop = asyncio.get_running_loop()
        if loop is not self._loop:  # a connection belongs to the loop that opened it
            self._loop, self._idle, self._exchanges = loop, [], set()
            self._connecting = asyncio.Semaphore(_MOST_CONNECTING)
        return loop

    def _take_link(self) -> AsyncLink:
        return self._idle.pop() if self._idle else AsyncLink(self._redis)

    async def _put_back(self, link: AsyncLink) -> None:
        if len(self._idle) < MOST_IDLE_LINKS:
            self._idle.append(link)
        else:
            await link.close()

    async def _carry_out(self, call: Call) -> None:
        link = self._take_link()
        talk = Exchange(
            call, self._keys, sentinel=self._sentinel, traffic=self._traffic, connected=link.connected
        )
        while step := talk.step:
            outcome: object = None
            if isinstance(step, Send):
                outcome = await self._send(link, step)
            elif isinstance(step, Compute):
                outcome = await asyncio.to_thread(step.run)
            else:
                await link.close()
                await asyncio.sleep(step.after_s)
            talk.advance(outcome)
        await self._put_back(link)

    async def _send(self, link: AsyncLink, step: Send) -> list[Any] | Exception:
        try:
            if not link.connected:
                await self._connect(link)
            return await link.send(step.commands, step.blocks_for)
        except Exception as error:
            return error

    async def _connect(self, link: AsyncLink) -> None:
        """A turn is short, or calls would queue behind connections to a host that is lost."""
        await self._connecting.acquire()
        gate, over = self._connecting, False

        def end_turn() -> None:
            nonlocal over
            if link.connected:  # accepted, though it may be slow to log in
                self._traffic.note_life()
            if not over:
                over = True
                gate.release()

        timer = asyncio.get_running_loop().call_later(_CONNECT_TURN_S, end_turn)
        try:
            await link.send(())
        finally:
            timer.cancel()
            end_turn()
