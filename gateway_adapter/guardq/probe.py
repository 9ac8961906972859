"""Whether a server is up, found out on a thread and a socket of its own.

A call's own failure cannot tell. A stalled event loop times a connection out, and a Redis with no client slot
left hangs up on a long job before its refusal can be read.
"""

import os
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias

import redis
import redis.asyncio

from guardq.address import CONNECT_TIMEOUT_S
from guardq.faults import fault_from
from guardq.verdict import Reason

_TIMEOUT_S = 0.8 * CONNECT_TIMEOUT_S  # so that it ends before the call's next attempt does

Address: TypeAlias = str | tuple[str, int]  # a Unix socket's path, or a host and port


class State(IntEnum):
    DOWN = 0
    NO_ANSWER = 1  # a lost host, or one whose queue of new connections is full
    FULL = 2
    UP = 3


@dataclass(frozen=True)
class Sighting:
    state: State
    at: float  # time.monotonic()


class Probe:
    """Shared by a client's calls, and looks once at a time."""

    def __init__(self, addresses: Callable[[], Sequence[Address]], *, tls: bool) -> None:
        self._addresses = addresses
        self._tls = tls
        self._latest: Sighting | None = None
        self._looking_in: int | None = None  # a process id, since the thread does not survive a fork

    def look(self) -> Sighting | None:
        """The latest sighting. It also starts on the next."""
        latest = self._latest
        if self._looking_in != os.getpid():
            self._looking_in = os.getpid()
            try:
                threading.Thread(target=self._look, name="guardq-probe", daemon=True).start()
            except RuntimeError:
                self._looking_in = None
        return latest

    def _look(self) -> None:
        try:
            state = max((_state_of(address, self._tls) for address in self._addresses()), default=State.DOWN)
            self._latest = Sighting(state, time.monotonic())
        finally:
            self._looking_in = None


def probes_for(client: redis.Redis | redis.asyncio.Redis) -> tuple[Probe, Probe]:
    """One for the server, and one for its sentinels."""
    pool: Any = client.connection_pool
    tls = issubclass(pool.connection_class, redis.SSLConnection | redis.asyncio.SSLConnection)
    manager = getattr(pool, "sentinel_manager", None)

    def server() -> list[Address]:
        return list(filter(None, [pool.master_address])) if manager else [_address_of(pool)]

    def sentinels() -> list[Address]:
        return [_address_of(one.connection_pool) for one in manager.sentinels] if manager else []

    return Probe(server, tls=tls), Probe(sentinels, tls=tls)


def _address_of(pool: Any) -> Address:
    given = pool.connection_kwargs
    return given.get("path") or (given.get("host", "localhost"), int(given.get("port", 6379)))


def _state_of(address: Address, tls: bool) -> State:
    try:
        peer = _connect(address)
    except (TimeoutError, BlockingIOError):
        return State.NO_ANSWER
    except (OSError, ValueError) as error:
        return State.FULL if fault_from(error).reason is Reason.OVERLOADED else State.DOWN
    with peer, suppress(ConnectionError):
        if tls:  # over TLS a full Redis hangs up without a word, so a hang-up proves nothing
            return State.UP
        try:
            peer.sendall(b"PING\r\n")
            answer = peer.recv(100)
        except TimeoutError:
            return State.UP  # and busy
        if answer.startswith((b"+", b"-")):
            return State.FULL if b"max number of clients" in answer else State.UP
    return State.DOWN  # a proxy, with nothing behind it


def _connect(address: Address) -> socket.socket:
    if not isinstance(address, str):
        socket.socket().close()  # with no descriptor left, a name look-up reports an unknown name
        return socket.create_connection(address, _TIMEOUT_S)
    peer = socket.socket(socket.AF_UNIX)
    try:
        peer.settimeout(_TIMEOUT_S)
        peer.connect(address)
    except OSError:
        peer.close()
        raise
    return peer
