"""Being counted by adapters. A subscription outlasts any amount of work, and ends with the process."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing

from guardq.link import SILENCE_S, uses_sentinel
from guardq_worker.queue.broker import REDIS_ERRORS, Broker

_PING_EVERY_S = 1.0
_POLL_S = 0.2
_RETRY_S = 0.1


class Presence:
    """Also the one watcher of the connection: when it fails or Sentinel moves, every thread reconnects."""

    def __init__(
        self, broker: Broker, channels: Sequence[str], on_message: Callable[[bytes], None] = lambda _: None
    ) -> None:
        self.subscribed = threading.Event()
        self.last_error: Exception | None = None
        self._broker = broker
        self._channels = channels
        self._on_message = on_message
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="presence", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(SILENCE_S)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._listen()
            except REDIS_ERRORS as error:
                self.last_error = error
                self._stopping.wait(_RETRY_S)
            if self.subscribed.is_set() and not self._stopping.is_set():
                self.subscribed.clear()
                self._broker.reconnect_all()
            self._broker.client.connection_pool.disconnect(inuse_connections=False)

    def _listen(self) -> None:
        with closing(self._broker.client.pubsub()) as subscription:
            subscription.subscribe(*self._channels)
            place = (
                getattr(subscription.connection, "host", None),
                getattr(subscription.connection, "port", None),
            )
            pinged_at = time.monotonic()
            answered = False
            while not self._stopping.is_set():
                if message := subscription.get_message(timeout=_POLL_S):
                    answered = True
                    self.subscribed.set()
                    if message["type"] == "message":
                        self._on_message(message["data"])
                elif not answered and time.monotonic() - pinged_at > SILENCE_S:
                    raise TimeoutError
                if answered and time.monotonic() - pinged_at > _PING_EVERY_S:
                    if self._master_has_left(place):
                        return
                    subscription.ping()
                    pinged_at, answered = time.monotonic(), False

    def _master_has_left(self, place: object) -> bool:
        """After a failover, the old master can go on answering for many seconds."""
        client = self._broker.client
        try:
            return uses_sentinel(client) and bool(client.connection_pool.get_master_address() != place)  # type: ignore[attr-defined]
        except REDIS_ERRORS:
            return False  # losing the sentinels is no reason to leave a master that works
