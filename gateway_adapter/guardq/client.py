"""The client for threads."""

import math
import os
import threading
import time
from collections.abc import Mapping
from typing import Any, Self

import redis

from guardq.address import connect
from guardq.call import Call, gateway_name
from guardq.conversations import Conversations
from guardq.exchange import Exchange, Send
from guardq.keys import DEFAULT_NAMESPACE, Keys
from guardq.link import MOST_IDLE_LINKS, SILENCE_S, Link, uses_sentinel
from guardq.verdict import Reason, Verdict


class Client:
    """Asks the fleet for verdicts. Share one between any number of threads.

    Each call has a connection to itself. Connecting and tidying up happen on a courier thread, while the
    caller waits on a timer, so that no name look-up or handshake can hold it past its deadline.
    """

    def __init__(
        self,
        connection: str | redis.Redis = "redis://localhost:6379",
        *,
        namespace: str = DEFAULT_NAMESPACE,
        gateway: str | None = None,
        flow_secret: str | None = None,
    ) -> None:
        if not isinstance(connection, str | redis.Redis):
            raise TypeError("Client takes a Redis address or a redis.Redis.")
        self._redis = connect(connection) if isinstance(connection, str) else connection
        self._sentinel = uses_sentinel(self._redis)
        self._keys = Keys(namespace)
        self._gateway = gateway_name(gateway)
        self._conversations = Conversations(flow_secret)
        self._pid = os.getpid()
        self._idle: list[Link] = []
        self._couriers: set[threading.Thread] = set()

    def check(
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
        """The verdict on a text or a hook payload, whatever fails. Raises only for a programmer's mistake.

        `policy` takes the keys of `Policy`. `cwd` is the agent's working folder, for the `file` guard.
        """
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
        talk = Exchange(call, self._keys, sentinel=self._sentinel)
        link = self._take_link()
        while isinstance(talk.step, Send) and link.keeps_deadlines and call.verdict is None:
            talk.advance(_send(link, talk.step, call.deadline))
        if talk.step is None:
            self._put_back(link)
        else:
            self._wait_for_courier(call, talk, link)
        return call.conclude()

    def close(self) -> None:
        """Lets calls finish their tidying up, briefly, and closes the connections."""
        until = time.monotonic() + SILENCE_S
        for courier in self._couriers.copy():
            courier.join(max(0, until - time.monotonic()))
        idle, self._idle = self._idle, []
        for link in idle:
            link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take_link(self) -> Link:
        if self._pid != os.getpid():  # a forked child must not read its parent's verdicts
            self._pid, self._idle, self._couriers = os.getpid(), [], set()
        try:
            return self._idle.pop()
        except IndexError:
            return Link(self._redis)

    def _put_back(self, link: Link) -> None:
        if len(self._idle) < MOST_IDLE_LINKS:
            self._idle.append(link)
        else:
            link.close()

    def _wait_for_courier(self, call: Call, talk: Exchange, link: Link) -> None:
        settled = threading.Event()
        call.on_settled = settled.set
        courier = threading.Thread(target=self._carry_on, args=(talk, link), name="guardq", daemon=True)
        try:
            courier.start()
        except RuntimeError:
            call.settle(call.request.unscored(Reason.OVERLOADED, "This process cannot start another thread."))
            return
        self._couriers.add(courier)
        self._couriers -= {done for done in self._couriers.copy() if not done.is_alive()}
        if call.verdict is None:
            settled.wait(call.time_left())

    def _carry_on(self, talk: Exchange, link: Link) -> None:
        while step := talk.step:
            if isinstance(step, Send):
                talk.advance(_send(link, step, math.inf))
            else:
                link.close()
                time.sleep(step.after_s)
                talk.advance(None)
        self._put_back(link)


def _send(link: Link, step: Send, until: float) -> list[Any] | Exception:
    try:
        return link.send(step.commands, step.blocks_for, until)
    except Exception as error:
        return error
