"""The worker's event loop, for whatever waits on the network: fetches, name look-ups and the LLM."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from guardq_worker.pipeline.scan import Scan

T = TypeVar("T")

# A name look-up holds a thread until the resolver gives up, so slow names must not use them all.
_LOOK_UP_THREADS = 64
_FOLLOW_UP_THREADS = 16  # so that preparing one long page holds up no other


class EventLoop:
    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(ThreadPoolExecutor(_LOOK_UP_THREADS, "look-up"))
        self._followers = ThreadPoolExecutor(_FOLLOW_UP_THREADS, "follow-up")
        threading.Thread(target=self._loop.run_forever, name="network", daemon=True).start()

    def wait_for(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def run(self, scan: Scan, work: Coroutine[Any, Any, T], then: Callable[[T], None]) -> None:
        """`then` runs off the loop, since it may prepare a long text. Any error closes the scan."""

        def follow(done: Future[T]) -> None:
            try:
                then(done.result())
            except Exception as error:
                scan.fail(error)

        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        future.add_done_callback(lambda done: self._followers.submit(follow, done))

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._followers.shutdown(wait=False)
