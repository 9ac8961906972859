"""One connection to Redis, used without redis-py's pool and reply handling, which cost more than the trip."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import hiredis
import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.backoff import NoBackoff

from guardq.address import CONNECT_TIMEOUT_S

Command: TypeAlias = tuple[str | bytes | int | float, ...]

# How long Redis may stay silent, past any blocking pop, before its connection counts as dead.
SILENCE_S = 1.0
MOST_IDLE_LINKS = 256

_CHUNK_BYTES = 65_536
_SLOWEST_BYTES_A_SECOND = 1_000_000
_PARTIAL_REPLY_PAUSE_S = 0.001
_pack: Callable[[Any], bytes] = hiredis.pack_command  # its own annotation allows one word only


def uses_sentinel(client: redis.Redis | redis.asyncio.Redis) -> bool:
    return hasattr(client.connection_pool, "get_master_address")


def _own_connection(client: redis.Redis | redis.asyncio.Redis, **overrides: object) -> Any:
    pool: Any = client.connection_pool
    ours = {"decode_responses": False, "socket_connect_timeout": CONNECT_TIMEOUT_S}
    return pool.connection_class(**{**pool.connection_kwargs, **ours, **overrides})


class Link:
    """For one thread at a time. An error closes it, and the next `send` connects again."""

    def __init__(self, client: redis.Redis) -> None:
        retry = redis.retry.Retry(NoBackoff(), 0)
        self._connection = _own_connection(client, retry=retry, socket_timeout=2 * SILENCE_S)

    @property
    def keeps_deadlines(self) -> bool:
        """False while it has yet to connect, which no timeout fully bounds."""
        return bool(self._connection.is_connected)

    def send(self, commands: Sequence[Command], blocks_for: float = 0, until: float = math.inf) -> list[Any]:
        """The replies, or the first error among them. `until` is a time.monotonic() value."""
        try:
            self.write(commands)
            if until == math.inf:
                return [self.read(blocks_for) for _ in commands]
            until = min(until, time.monotonic() + blocks_for + SILENCE_S)
            return [self._read_by(until) for _ in commands]
        except BaseException:
            self.close()
            raise

    def write(self, commands: Sequence[Command]) -> None:
        if not self._connection.is_connected:
            self._connection.connect()
        data = b"".join(map(_pack, commands))
        # The socket's timeout covers a whole write, so a long job goes in pieces.
        chunks = [data[start : start + _CHUNK_BYTES] for start in range(0, len(data), _CHUNK_BYTES)]
        self._connection.send_packed_command(chunks, check_health=False)

    def has_reply(self, within_s: float) -> bool:
        return bool(self._connection.can_read(within_s))

    def read(self, blocks_for: float = 0) -> Any:
        """The next reply. If that is an error it is raised, and the link stays open."""
        if not self.has_reply(blocks_for + SILENCE_S):
            raise TimeoutError
        return self._connection.read_response()

    def close(self) -> None:
        self._connection.disconnect()

    def _read_by(self, until: float) -> Any:
        """redis-py's timeout starts again with each byte, so it is given only bytes that have come."""
        while self.has_reply(max(0, until - time.monotonic())):
            try:
                return self._connection.read_response(timeout=0, disconnect_on_error=False)
            except redis.TimeoutError:
                if time.monotonic() >= until:
                    break
                time.sleep(_PARTIAL_REPLY_PAUSE_S)
        raise TimeoutError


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
