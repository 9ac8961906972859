"""Lines over a file descriptor. Daemon threads do the blocking, so a stuck peer cannot delay the exit."""

import asyncio
import json
import os
import queue
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import suppress

MAX_MESSAGE_BYTES = 64_000_000

_CHUNK_BYTES = 65_536
_READ_AHEAD = 4


async def read_lines(descriptor: int) -> AsyncIterator[str]:
    """One message at a time. A line past the limit is cut short, and so is no message."""
    loop = asyncio.get_running_loop()
    lines: asyncio.Queue[bytes | None] = asyncio.Queue()
    room = threading.Semaphore(_READ_AHEAD)

    def read() -> None:
        for line in _lines(descriptor):
            room.acquire()
            _tell(loop, lines.put_nowait, line)
        _tell(loop, lines.put_nowait, None)

    threading.Thread(target=read, daemon=True).start()
    while (line := await lines.get()) is not None:
        room.release()
        for message in _unbatched(line.decode("utf-8-sig", "replace").strip()):
            yield message


def _lines(descriptor: int) -> Iterator[bytes]:
    line, too_long = bytearray(), False
    with suppress(OSError):
        while chunk := os.read(descriptor, _CHUNK_BYTES):
            for index, piece in enumerate(chunk.split(b"\n")):
                if index:
                    yield bytes(line)
                    line, too_long = bytearray(), False
                if not too_long:
                    line += piece
                if len(line) > MAX_MESSAGE_BYTES:
                    yield b"too long"
                    line, too_long = bytearray(), True
    yield bytes(line)


def _unbatched(line: str) -> list[str]:
    """Protocol 2025-03-26 allows several messages in one array."""
    if line.startswith("["):
        with suppress(ValueError, RecursionError):
            return [json.dumps(message) for message in json.loads(line)]
    return [line] if line else []


class LineWriter:
    """Writes in order, and owns the descriptor. A peer that has gone is noticed by its reader."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._loop = asyncio.get_running_loop()
        self._waiting: queue.SimpleQueue[tuple[bytes, asyncio.Event] | None] = queue.SimpleQueue()
        threading.Thread(target=self._drain, daemon=True).start()

    async def write(self, line: str) -> None:
        written = asyncio.Event()
        self._waiting.put((line.encode(), written))
        await written.wait()

    async def flush(self) -> None:
        """The SDK calls this. Nothing is buffered."""

    def close(self) -> None:
        self._waiting.put(None)

    def _drain(self) -> None:
        while waiting := self._waiting.get():
            unsent = memoryview(waiting[0])
            with suppress(OSError):
                while unsent:
                    unsent = unsent[os.write(self._descriptor, unsent) :]
            _tell(self._loop, waiting[1].set)
        os.close(self._descriptor)


def _tell(loop: asyncio.AbstractEventLoop, callback: Callable[..., object], *arguments: object) -> None:
    with suppress(RuntimeError):  # the loop has closed
        loop.call_soon_threadsafe(callback, *arguments)
