"""A stand-in for Redis and the workers. The clients, and all that passes between, are the real ones."""

import json
import threading
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any, Self

import redis
import redis.asyncio

from guardq.async_client import AsyncClient
from guardq.client import Client
from guardq.keys import DEFAULT_NAMESPACE, RQ_JOB_PREFIX, Keys
from guardq.request import Request
from guardq.testing.verdicts import verdict_for
from guardq.verdict import Guard, Reason, Verdict

_OUTAGES = (Reason.REDIS_UNAVAILABLE, Reason.NO_WORKER, Reason.DETECTOR_UNAVAILABLE)
_REPLY_TTL_S = 60
_POP_S = 0.05


class FakeFleet:
    """Every guard blocks a payload that holds one of the words in `block`, in any letter case.

    The words in `warn` make a text guard warn, if it is one that can. Both lists may be changed at any time.
    `requests` holds each request that reached the fleet, in order.
    """

    def __init__(
        self, block: Iterable[str] = (), *, warn: Iterable[str] = (), namespace: str = DEFAULT_NAMESPACE
    ) -> None:
        try:
            import fakeredis
        except ImportError as error:
            raise ImportError(
                "FakeFleet needs fakeredis. Install guardq's `testing` extra, or run `pip install fakeredis`."
            ) from error
        self._fakeredis: Any = fakeredis
        self._server = self._fakeredis.FakeServer()
        self._keys = Keys(namespace)
        self._failure: Reason | None = None
        self._silent = False
        self._presence: Any = None
        self._worker: threading.Thread | None = None
        self._stopping = threading.Event()
        self.block, self.warn = _words(block), _words(warn)
        self.requests: list[Request] = []
        self.client = Client(self.connection(), namespace=namespace)
        self.async_client = AsyncClient(self.async_connection(), namespace=namespace)

    def connection(self) -> redis.Redis:
        """For code that makes its own `Client`."""
        connection: redis.Redis = self._fakeredis.FakeRedis(server=self._server)
        return connection

    def async_connection(self) -> redis.asyncio.Redis:
        """For code that makes its own `AsyncClient`."""
        connection: redis.asyncio.Redis = self._fakeredis.FakeAsyncRedis(server=self._server)
        return connection

    def time_out(self, *, wait: bool = False) -> AbstractContextManager[object]:
        """Every request times out: at once, or with `wait`, at its real deadline.

        This lasts until `recover`, or to the end of a `with` block around the call.
        """
        return self._play(Reason.TIMEOUT, silent=wait)

    def outage(self, reason: str = Reason.REDIS_UNAVAILABLE) -> AbstractContextManager[object]:
        """Redis, the workers or their detector is down, for as long as a `time_out` lasts."""
        if reason not in _OUTAGES:
            raise ValueError(f"Unknown outage {reason!r}. The outages are {', '.join(_OUTAGES)}.")
        return self._play(Reason(reason))

    def recover(self) -> None:
        self._play(None)

    def __enter__(self) -> Self:
        if self._worker:
            raise RuntimeError("This FakeFleet is already running.")
        self._stopping.clear()
        self._worker = threading.Thread(target=self._work, name="guardq-fake-fleet", daemon=True)
        self._worker.start()
        self._presence = self.connection().pubsub()
        self._presence.subscribe(*map(self._keys.presence, Guard))
        return self

    def __exit__(self, *_: object) -> None:
        self._server.connected = True
        if self._worker:
            self._stopping.set()
            self._worker.join()
            self._worker = None
            self._presence.unsubscribe()
            self._presence.close()
        self.client.close()

    async def __aenter__(self) -> Self:
        return self.__enter__()

    async def __aexit__(self, *_: object) -> None:
        await self.async_client.close()
        self.__exit__()

    def _play(self, failure: Reason | None, *, silent: bool = False) -> AbstractContextManager[object]:
        undo = ExitStack()
        undo.callback(self._play, self._failure, silent=self._silent)
        self._failure, self._silent = failure, silent
        self._server.connected = failure is not Reason.REDIS_UNAVAILABLE
        return undo

    def _work(self) -> None:
        connection = self.connection()
        queues = [self._keys.queue(guard) for guard in Guard]
        while not self._stopping.is_set():
            try:
                popped: Any = connection.blpop(queues, _POP_S)
                if popped:
                    self._answer(connection, RQ_JOB_PREFIX + popped[1].decode())
            except redis.ConnectionError:
                self._stopping.wait(_POP_S / 10)

    def _answer(self, connection: Any, job: str) -> None:
        data, _ = connection.pipeline().hget(job, "data").delete(job).execute()
        with suppress(TypeError, ValueError):  # it has expired, or no client wrote it
            _, _, (body,), _ = json.loads(data)
            request = Request.model_validate(body)
            self.requests.append(request)
            if not self._silent:
                reply, verdict = self._keys.reply(request.id), self._verdict(request).model_dump_json()
                connection.pipeline().rpush(reply, verdict).expire(reply, _REPLY_TTL_S).execute()

    def _verdict(self, request: Request) -> Verdict:
        if failure := self._failure:
            return request.unscored(failure, "FakeFleet is playing this failure.")
        try:
            return verdict_for(request, _words(self.block), _words(self.warn))
        except TypeError as error:
            return request.unscored(Reason.DETECTOR_ERROR, str(error))


def _words(given: Iterable[str]) -> list[str]:
    words = [given] if isinstance(given, str) else list(given)
    if not all(isinstance(word, str) and word for word in words):
        raise TypeError("FakeFleet's `block` and `warn` are lists of words, none of them empty.")
    return words
