"""Being counted by adapters. A subscription outlasts any amount of work, and ends with the process."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from redis.exceptions import NoPermissionError

from guardq.link import SILENCE_S, uses_sentinel
from guardq_worker.queue.broker import REDIS_ERRORS, Broker

_POLL_S = 0.2
_RETRY_S = 0.1


class Presence:
    """Also the one watcher of the connection: when it fails or Sentinel moves, every thread reconnects.

    A subscription that has gone silent is kept until another is made. Redis may only be slow or full, and a
    gap would read as `no_worker`, which can fail open.
    """

    def __init__(
        self,
        broker: Broker,
        channels: Sequence[str],
        on_message: Callable[[str, bytes], None] = lambda *_: None,
        *,
        optional_channel: Callable[[], str | None] = lambda: None,
        ping_every_s: float = 1.0,
    ) -> None:
        self.subscribed = threading.Event()
        self.last_error: Exception | None = None
        self._broker = broker
        self._channels = channels
        self._optional_channel = optional_channel  # none while the ACL would refuse it
        self._optional_asked = False
        self._on_message = on_message
        self._ping_every_s = ping_every_s
        self._standing: Any = None  # the last subscription that Redis confirmed
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="presence", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(SILENCE_S)

    def _run(self) -> None:
        client = self._broker.client
        while not self._stopping.is_set():
            subscription = client.pubsub()
            try:
                self._listen(subscription)
            except REDIS_ERRORS as error:
                self.last_error = error
                self.subscribed.clear()
                self._stopping.wait(_RETRY_S)
            if subscription is not self._standing:
                _close(subscription)
            client.connection_pool.disconnect(inuse_connections=False)
        _close(self._standing)

    def _listen(self, subscription: Any) -> None:
        subscription.subscribe(*self._channels)
        place = tuple(getattr(subscription.connection, name, None) for name in ("host", "port"))
        pinged_at, answered = time.monotonic(), False
        while not self._stopping.is_set():
            if self._read(subscription):
                answered = True
            elif not answered and time.monotonic() - pinged_at > SILENCE_S:
                raise TimeoutError
            if answered and time.monotonic() - pinged_at > self._ping_every_s:
                if self._master_has_left(place):
                    return
                self._ask_for_optional(subscription)
                subscription.ping()
                pinged_at, answered = time.monotonic(), False

    def _read(self, subscription: Any) -> bool:
        try:
            message = subscription.get_message(timeout=_POLL_S)
        except NoPermissionError:
            if subscription is not self._standing or not self._optional_asked:
                raise
            self._optional_asked = False
            self.subscribed.set()
            return True
        if message and message["type"] == "message":
            self._on_message(message["channel"].decode(errors="replace"), message["data"])
        elif message and message["type"] == "subscribe":
            self._confirmed(subscription, message["channel"].decode())
        return bool(message)

    def _confirmed(self, subscription: Any, channel: str) -> None:
        if channel == self._channels[-1]:
            earlier, self._standing = self._standing, subscription
            if earlier is not None:
                self._broker.reconnect_all()
            if earlier is not subscription:  # redis-py may have reconnected by itself
                _close(earlier)
            self._optional_asked = False
            if not self._ask_for_optional(subscription):
                self.subscribed.set()
        elif channel not in self._channels:
            self.subscribed.set()

    def _ask_for_optional(self, subscription: Any) -> bool:
        """Apart from the others, since a refusal is of the whole command."""
        if self._optional_asked or not (channel := self._optional_channel()):
            return False
        subscription.execute_command("SUBSCRIBE", channel)
        self._optional_asked = True
        return True

    def _master_has_left(self, place: object) -> bool:
        """After a failover, the old master can go on answering for many seconds."""
        client = self._broker.client
        try:
            return uses_sentinel(client) and bool(client.connection_pool.get_master_address() != place)  # type: ignore[attr-defined]
        except REDIS_ERRORS:
            return False  # losing the sentinels is no reason to leave a master that works


def _close(subscription: Any) -> None:
    if subscription is not None:
        with suppress(*REDIS_ERRORS):
            subscription.close()
