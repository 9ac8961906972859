"""A worker's way to Redis: a connection for each thread, and the Lua scripts."""

import hashlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any, TypeVar

import redis
from redis.exceptions import NoScriptError

from guardq.link import Command, Link
from guardq_worker.queue.keys import FleetKeys

T = TypeVar("T")

REDIS_ERRORS = (redis.RedisError, OSError)
_CURED_BY_RECONNECTING = (
    OSError,
    redis.ConnectionError,
    redis.TimeoutError,
    redis.ReadOnlyError,
    NoScriptError,
)


@cache
def _scripts() -> dict[str, tuple[str, bytes]]:
    """Each script's digest and source, by name."""
    sources = {
        file.name.removesuffix(".lua"): file.read_bytes() for file in (files(__package__) / "lua").iterdir()
    }
    return {
        name: (hashlib.sha1(source, usedforsecurity=False).hexdigest(), source)
        for name, source in sources.items()
    }


def script(name: str, keys: Sequence[str | bytes], *arguments: str | bytes | float) -> Command:
    return ("EVALSHA", _scripts()[name][0], len(keys), *keys, *arguments)


class _PerThread(threading.local):
    link: Link | None = None
    epoch = 0


class Broker:
    def __init__(self, client: redis.Redis, keys: FleetKeys) -> None:
        self.client = client
        self.keys = keys
        self.epoch = 0
        self.round_trip_s = 0.0  # the quickest of late, since the others also waited for the CPU
        self._mine = _PerThread()
        self._scripts_loaded = False
        self._round_trips: deque[float] = deque(maxlen=8)

    def reconnect_all(self) -> None:
        """Each thread drops its connection before its next command: Redis has moved or gone silent."""
        self._scripts_loaded = False
        self.epoch += 1

    @contextmanager
    def link(self) -> Iterator[Link]:
        """This thread's connection, to a server that has the scripts. An error closes it."""
        mine = self._mine
        link = mine.link = mine.link or Link(self.client)
        try:
            if mine.epoch != self.epoch:
                mine.epoch = self.epoch
                link.close()
            if not self._scripts_loaded:
                link.send([("SCRIPT", "LOAD", source) for _, source in _scripts().values()])
                self._scripts_loaded = True
            yield link
        except BaseException as error:
            link.close()
            if isinstance(error, _CURED_BY_RECONNECTING):
                self._scripts_loaded = False
            raise

    def send_once(self, commands: Sequence[Command]) -> list[Any]:
        with self.link() as link:
            return link.send(commands)

    def send(self, *commands: Command) -> list[Any]:
        """The replies, or the first error among them."""
        return self._twice(self.send_once, commands)

    def attempt(self, *commands: Command) -> list[Any]:
        """As `send`, but a command that Redis refuses has the error for its reply."""
        return self._twice(self._attempt_once, commands)

    def timed(self, *commands: Command) -> list[Any]:
        """As `attempt`, for commands light enough to measure the round trip by. For one thread only."""
        began = time.monotonic()
        replies = self.attempt(*commands)
        self._round_trips.append(time.monotonic() - began)
        self.round_trip_s = min(self._round_trips)
        return replies

    def _attempt_once(self, commands: Sequence[Command]) -> list[Any]:
        with self.link() as link:
            link.write(commands)
            return [_reply_or_refusal(link) for _ in commands]

    @staticmethod
    def _twice(send: Callable[[Sequence[Command]], T], commands: Sequence[Command]) -> T:
        """An idle connection may have died unnoticed."""
        try:
            return send(commands)
        except _CURED_BY_RECONNECTING:
            return send(commands)


def _reply_or_refusal(link: Link) -> Any:
    try:
        return link.read()
    except _CURED_BY_RECONNECTING:
        raise
    except redis.ResponseError as refusal:
        return refusal
