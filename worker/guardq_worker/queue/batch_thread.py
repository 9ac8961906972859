"""A thread that handles whatever has piled up since its last turn, so that many jobs share a round trip."""

import logging
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Generic, TypeVar

from guardq_worker.logs import event

T = TypeVar("T")


class BatchThread(Generic[T]):
    def __init__(self, name: str, handle: Callable[[list[T]], None]) -> None:
        self._handle = handle
        self._waiting: SimpleQueue[T | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def put(self, item: T) -> None:
        self._waiting.put(item)

    def close(self) -> None:
        """Handles what is left first."""
        self._waiting.put(None)
        self._thread.join()

    def _run(self) -> None:
        while self._take_a_turn():
            pass

    def _take_a_turn(self) -> bool:
        taken = [self._waiting.get()]
        taken += [self._waiting.get() for _ in range(self._waiting.qsize())]
        items = [item for item in taken if item is not None]
        try:
            if items:
                self._handle(items)
        except Exception as error:
            event(logging.ERROR, "delivery_failed", f"The {self._thread.name} thread failed.", error=error)
        return len(items) == len(taken)
