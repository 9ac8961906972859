"""The client for threads."""

import math
import os
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, Self

import redis

from guardq.address import connect
from guardq.answers import RECORD_WITHIN_S, answer_command
from guardq.audit import Answer
from guardq.call import Call, gateway_name
from guardq.conversations import Conversations
from guardq.exchange import Compute, Exchange, Send
from guardq.faults import fault_from
from guardq.keys import DEFAULT_NAMESPACE, Keys
from guardq.link import MOST_IDLE_LINKS, SILENCE_S, Command, Link, uses_sentinel
from guardq.message_check import check_messages
from guardq.messages import Message
from guardq.outage import Traffic
from guardq.probe import probes_for
from guardq.verdict import Reason, Verdict

_SOCKET_BUFFER_BYTES = 16_000  # a longer write can block


class Client:
    """Asks the fleet for verdicts. Share one between any number of threads.

    Each call has a connection to itself. Whatever no timeout bounds, such as a name look-up, a handshake or a
    walk of the disk, happens on a background thread while the caller waits on a timer.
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
        self._traffic = Traffic(probes_for(self._redis))
        self._pid = os.getpid()
        self._idle: list[Link] = []
        self._threads: set[threading.Thread] = set()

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
        link, calls = self._take_link(), self._traffic.calls
        calls.add(call)
        try:
            talk = Exchange(
                call,
                self._keys,
                sentinel=self._sentinel,
                traffic=self._traffic,
                connected=link.keeps_deadlines,
            )
            while isinstance(talk.step, Send) and _can_send_here(call, link):
                talk.advance(_send(link, talk.step, call.deadline))
            if talk.step is None:
                self._put_back(link)
            else:
                self._continue_in_background(call, talk, link)
        finally:
            calls.discard(call)
        return call.conclude()

    def check_messages(
        self, messages: Iterable[Message], *, skip_roles: Collection[str] = (), **arguments: Any
    ) -> list[Verdict]:
        """A verdict for each chat message, in OpenAI's or Anthropic's form, under one deadline.

        A user's words go to `channel`; tool results and documents to `web`. System prompts, the model's own
        words and `skip_roles` pass as skipped. `cleaned` is in the message's own shape. `arguments` are those
        of `check`.
        """
        return check_messages(self.check, messages, skip_roles, **arguments)

    def record_answer(self, verdict: Verdict, answer: Answer, *, agent_id: str | None = None) -> bool:
        """Adds the owner's answer to a verdict with `ask` to the trail. False if Redis did not take it."""
        command = answer_command(self._keys, verdict, answer, self._gateway, agent_id)
        recorded = threading.Event()
        if thread := self._in_background(self._record, command, self._take_link(), recorded):
            thread.join(RECORD_WITHIN_S)
        return recorded.is_set()

    def close(self) -> None:
        """Lets calls finish their tidying up, briefly, and closes the connections."""
        until = time.monotonic() + SILENCE_S
        for thread in self._threads.copy():
            with suppress(RuntimeError):  # it has yet to start
                thread.join(max(0, until - time.monotonic()))
        idle, self._idle = self._idle, []
        for link in idle:
            link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take_link(self) -> Link:
        if self._pid != os.getpid():  # a forked child must not read its parent's verdicts
            self._pid, self._idle, self._threads = os.getpid(), [], set()
            self._traffic.calls = set()
        try:
            return self._idle.pop()
        except IndexError:
            return Link(self._redis)

    def _put_back(self, link: Link) -> None:
        if len(self._idle) < MOST_IDLE_LINKS:
            self._idle.append(link)
        else:
            link.close()

    def _in_background(self, work: Callable[..., None], *arguments: object) -> threading.Thread | None:
        def run() -> None:
            try:
                work(*arguments)
            finally:
                self._threads.discard(thread)

        thread = threading.Thread(target=run, name="guardq", daemon=True)
        self._threads.add(thread)
        try:
            thread.start()
        except RuntimeError:
            self._threads.discard(thread)
            return None
        return thread

    def _continue_in_background(self, call: Call, talk: Exchange, link: Link) -> None:
        settled = threading.Event()
        call.on_settled = settled.set
        if not self._in_background(self._carry_out, talk, link):
            call.settle(call.request.unscored(Reason.OVERLOADED, "This process cannot start another thread."))
        if call.verdict is None:
            settled.wait(call.time_left())

    def _carry_out(self, talk: Exchange, link: Link) -> None:
        while step := talk.step:
            if isinstance(step, Send):
                talk.advance(self._connect(link) or _send(link, step, math.inf))
            elif isinstance(step, Compute):
                talk.advance(step.run())
            else:
                link.close()
                time.sleep(step.after_s)
                talk.advance(None)
        self._put_back(link)

    def _connect(self, link: Link) -> Exception | None:
        if link.keeps_deadlines:
            return None
        outcome = _send(link, Send(()), math.inf)
        error = outcome if isinstance(outcome, Exception) else None
        if not error or fault_from(error).reason is Reason.TIMEOUT:  # accepted, though slow to log in
            self._traffic.note_life()
        return error

    def _record(self, command: Command, link: Link, recorded: threading.Event) -> None:
        for _ in range(2):  # an idle connection may have died unnoticed
            if isinstance(_send(link, Send([command]), math.inf), list):
                recorded.set()
                break
        self._put_back(link)


def _can_send_here(call: Call, link: Link) -> bool:
    return link.keeps_deadlines and call.verdict is None and len(call.data) <= _SOCKET_BUFFER_BYTES


def _send(link: Link, step: Send, until: float) -> list[Any] | Exception:
    try:
        return link.send(step.commands, step.blocks_for, until)
    except Exception as error:
        return error
