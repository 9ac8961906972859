"""One connection to Redis, used without redis-py's pool and reply handling, which cost more than the trip."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import hiredis
import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.backoff import NoBackoff
from redis.connection import DefaultParser

from guardq.address import CONNECT_TIMEOUT_S

Command: TypeAlias = tuple[str | bytes | int | float, ...]

# How long Redis may stay silent, past any blocking pop, before its connection counts as dead.
SILENCE_S = 1.0
MOST_IDLE_LINKS = 256

_CHUNK_BYTES = 65_536
_SLOWEST_BYTES_A_SECOND = 1_000_000
_pack: Callable[[Any], bytes] = hiredis.pack_command  # its own annotation allows one word only


def uses_sentinel(client: redis.Redis | redis.asyncio.Redis) -> bool:
    return hasattr(client.connection_pool, "get_master_address")


def _own_connection(client: redis.Redis | redis.asyncio.Redis, **overrides: object) -> Any:
    pool: Any = client.connection_pool
    ours = {"decode_responses": False, "socket_connect_timeout": CONNECT_TIMEOUT_S}
    return pool.connection_class(**{**pool.connection_kwargs, **ours, **overrides})


@dataclass(slots=True)
class _Patience:
    silence_s: float = SILENCE_S
    until: float = math.inf


class _Parser(DefaultParser):  # type: ignore[valid-type,misc]
    """Lets a deadline cover a whole answer, where redis-py's timeout starts again with each byte."""

    def __init__(self, patience: _Patience, socket_read_size: int) -> None:
        super().__init__(socket_read_size=socket_read_size)
        self.patience = patience

    def read_from_socket(self, *_: object, **__: object) -> object:
        if (seconds := min(self.patience.silence_s, self.patience.until - time.monotonic())) <= 0:
            raise TimeoutError
        return super().read_from_socket(timeout=seconds)


class Link:
    """For one thread at a time. An error in `send` closes it, and the next one connects again."""

    def __init__(self, client: redis.Redis) -> None:
        self._patience = _Patience()
        self._connection = _own_connection(
            client,
            retry=redis.retry.Retry(NoBackoff(), 0),
            socket_timeout=2 * SILENCE_S,
            parser_class=partial(_Parser, self._patience),
        )

    @property
    def keeps_deadlines(self) -> bool:
        """False while it has yet to connect, which no timeout fully bounds."""
        return bool(self._connection.is_connected)

    def send(self, commands: Sequence[Command], blocks_for: float = 0, until: float = math.inf) -> list[Any]:
        """The replies, or the first error among them. `until` is a time.monotonic() value."""
        try:
            self.write(commands)
            self._patience.until = until
            # Only the last command may block.
            replies = [self.read() for _ in commands[1:]]
            return [*replies, self.read(blocks_for + SILENCE_S)] if commands else []
        except BaseException:
            self.close()
            raise
        finally:
            self._patience.until = math.inf

    def write(self, commands: Sequence[Command]) -> None:
        if not self._connection.is_connected:
            self._patience.silence_s = 2 * SILENCE_S
            self._connection.connect()
        data = b"".join(map(_pack, commands))
        # The socket's timeout covers a whole write, so a long job goes in pieces.
        chunks = [data[start : start + _CHUNK_BYTES] for start in range(0, len(data), _CHUNK_BYTES)]
        self._connection.send_packed_command(chunks, check_health=False)

    def read(self, silence_s: float = SILENCE_S) -> Any:
        """The next reply. An error, or redis.TimeoutError, is raised with the link left open."""
        self._patience.silence_s = silence_s
        return self._connection.read_response(disconnect_on_error=False)

    def close(self) -> None:
        self._connection.disconnect()


class AsyncLink:
    """`Link` for one task at a time."""

    def __init__(self, client: redis.asyncio.Redis) -> None:
        retry = redis.asyncio.retry.Retry(NoBackoff(), 0)
        self._connection = _own_connection(client, retry=retry, socket_timeout=None)

    @property
    def connected(self) -> bool:
        return bool(self._connection.is_connected)

    async def send(self, commands: Sequence[Command], blocks_for: float = 0) -> list[Any]:
        connection = self._connection
        try:
            if not connection.is_connected:
                async with asyncio.timeout(CONNECT_TIMEOUT_S + 4 * SILENCE_S):  # sentinels, then the login
                    await connection.connect()
            if not commands:
                return []
            data = b"".join(map(_pack, commands))
            async with asyncio.timeout(blocks_for + 1.5 * SILENCE_S + len(data) / _SLOWEST_BYTES_A_SECOND):
                await connection.send_packed_command([data], check_health=False)
                return [await connection.read_response() for _ in commands]
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        with suppress(redis.RedisError, OSError):
            await self._connection.disconnect(nowait=True)
