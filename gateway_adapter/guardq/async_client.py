"""The client for asyncio."""

import asyncio
from collections.abc import Mapping
from typing import Any, Self

import redis.asyncio

from guardq.address import connect_async
from guardq.call import Call, gateway_name
from guardq.conversations import Conversations
from guardq.exchange import Exchange, Send
from guardq.keys import DEFAULT_NAMESPACE, Keys
from guardq.link import MOST_IDLE_LINKS, SILENCE_S, AsyncLink, uses_sentinel
from guardq.verdict import Verdict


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
        loop = asyncio.get_running_loop()
        if loop is not self._loop:  # a connection belongs to the loop that opened it
            self._loop, self._idle, self._exchanges = loop, [], set()
        task = loop.create_task(self._carry_out(call))
        self._exchanges.add(task)
        task.add_done_callback(self._exchanges.discard)
        if call.verdict is None:
            settled = asyncio.Event()
            call.on_settled = settled.set
            timer = loop.call_later(call.time_left(), settled.set)
            try:
                await settled.wait()
            finally:
                timer.cancel()
        return call.conclude()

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

    async def _carry_out(self, call: Call) -> None:
        link = self._idle.pop() if self._idle else AsyncLink(self._redis)
        talk = Exchange(call, self._keys, sentinel=self._sentinel)
        while step := talk.step:
            outcome: object = None
            if isinstance(step, Send):
                try:
                    outcome = await link.send(step.commands, step.blocks_for)
                except Exception as error:
                    outcome = error
            else:
                await link.close()
                await asyncio.sleep(step.after_s)
            talk.advance(outcome)
        if len(self._idle) < MOST_IDLE_LINKS:
            self._idle.append(link)
        else:
            await link.close()
