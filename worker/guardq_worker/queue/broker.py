"""A worker's way to Redis: a connection for each thread, and the Lua scripts."""

import hashlib
import threading
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import redis

from guardq.link import Command, Link
from guardq_worker.queue.keys import FleetKeys

REDIS_ERRORS = (redis.RedisError, OSError)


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
    epoch: int | None = None  # None until this connection has loaded the scripts


class Broker:
    def __init__(self, client: redis.Redis, keys: FleetKeys) -> None:
        self.client = client
        self.keys = keys
        self.epoch = 0
        self._mine = _PerThread()

    def reconnect_all(self) -> None:
        """Each thread drops its connection before its next command: Redis has moved or gone silent."""
        self.epoch += 1

    def send_once(self, commands: Sequence[Command], blocks_for: float = 0) -> list[Any]:
        mine = self._mine
        link = mine.link = mine.link or Link(self.client)
        try:
            if mine.epoch != self.epoch:
                mine.epoch = self.epoch
                link.close()
                link.send([("SCRIPT", "LOAD", source) for _, source in _scripts().values()])
            return link.send(commands, blocks_for)
        except BaseException:
            mine.epoch = None
            raise

    def send(self, *commands: Command) -> list[Any]:
        """Tries a new connection once, since an idle one may have died unnoticed."""
        try:
            return self.send_once(commands)
        except (
            OSError,
            redis.ConnectionError,
            redis.TimeoutError,
            redis.ReadOnlyError,
            redis.exceptions.NoScriptError,
        ):
            return self.send_once(commands)
