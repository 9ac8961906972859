"""The two audit streams, read as one: backwards from a moment, and forwards from it."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from redis import ResponseError
from redis.exceptions import NoPermissionError

from guardq.audit import AUDIT_FIELD
from guardq_worker.monitoring.events import Event, Source, read_event
from guardq_worker.monitoring.observer import Observer

# Few of the adapters' entries at a time, since nothing limits their size.
_PAGE: dict[Source, int] = {"worker": 1000, "adapter": 100}
_MOST_PAGES_A_POLL = 20
_START = b"0-0"
_FIELD = AUDIT_FIELD.encode()
_BY_TIME = attrgetter("at")

Row = tuple[bytes, dict[bytes, bytes]]


@dataclass
class _Stream:
    source: Source
    key: str
    cursor: bytes = _START


class Trail:
    """`earlier` gives what was written before this was made, and `poll` what came after. None is in both."""

    def __init__(self, observer: Observer) -> None:
        self.unreadable = 0
        self.missed = 0  # workers' entries that were trimmed away before a poll reached them
        self.now = observer.now()
        self._observer = observer
        self._streams = (
            _Stream("worker", observer.keys.worker_audit),
            _Stream("adapter", observer.keys.adapter_audit),
        )
        workers, adapters = self._streams
        with observer.reading() as client, client.pipeline(transaction=False) as pipeline:
            pipeline.xinfo_stream(workers.key)
            about = _about(*pipeline.execute(raise_on_error=False))
        workers.cursor = about.get("last-generated-id", _START)
        adapters.cursor = self._newest_id(adapters)
        self._opened_at = [stream.cursor for stream in self._streams]
        self._accounted_for: int = about.get("entries-added", 0)
        trimmed = about.get("first-entry") and about["length"] < self._accounted_for
        # Before this time, the trail is no longer whole.
        self.whole_since = _seconds(about["first-entry"][0]) if trimmed else 0.0

    def earlier(self, since: float | None = None) -> Iterator[Event]:
        """Newest first."""
        backwards = map(self._backwards, self._streams, self._opened_at, (since, since))
        return heapq.merge(*backwards, key=_BY_TIME, reverse=True)

    def poll(self) -> list[Event]:
        """Oldest first. After an error, the next poll gives what this one would have."""
        self.now = self._observer.now()
        workers, adapters = self._streams
        read_up_to = _seconds(adapters.cursor)
        if read_up_to > self.now + 1 and _seconds(self._newest_id(adapters)) < read_up_to:
            adapters.cursor = _START  # a forged date must not outlast its stream
        failures = self._forwards(adapters)
        verdicts = self._forwards(workers)
        self._count_missed(workers, verdicts)
        events: list[Event] = []
        for stream, rows in ((workers, verdicts), (adapters, failures)):
            events += self._events(stream, rows)
            stream.cursor = rows[-1][0] if rows else stream.cursor
        return sorted(events, key=_BY_TIME)

    def _backwards(self, stream: _Stream, newest: bytes, since: float | None) -> Iterator[Event]:
        oldest = b"-" if since is None else b"%d" % max(0, since * 1000)
        if since is not None and _seconds(newest) > self.now + 1:
            newest = b"%d" % (self.now * 1000)  # an entry dated in the future would stay in every window
        while rows := self._range("XREVRANGE", stream, newest, oldest):
            yield from self._events(stream, rows)
            newest = b"(" + rows[-1][0]

    def _forwards(self, stream: _Stream) -> list[Row]:
        rows: list[Row] = []
        for _ in range(_MOST_PAGES_A_POLL):
            page = self._range("XRANGE", stream, b"(" + (rows[-1][0] if rows else stream.cursor), b"+")
            rows += page
            if len(page) < _PAGE[stream.source]:
                break
        return rows

    def _count_missed(self, workers: _Stream, rows: list[Row]) -> None:
        """Redis counts every entry ever added. Those neither read nor still ahead were trimmed."""
        if not rows:
            return
        page = _PAGE["worker"]
        with self._observer.reading() as client, client.pipeline() as together:
            together.xinfo_stream(workers.key)
            together.xrange(workers.key, b"(" + rows[-1][0], "+", page)
            about, ahead = together.execute(raise_on_error=False)
        self._accounted_for += len(rows)
        if len(ahead) < page:
            behind = _about(about).get("entries-added", 0) - len(ahead)
            self.missed += max(0, behind - self._accounted_for)  # less, if Redis has restarted empty
            self._accounted_for = behind

    def _newest_id(self, stream: _Stream) -> bytes:
        rows = self._range("XREVRANGE", stream, b"+", b"-", count=1)
        return rows[0][0] if rows else _START

    def _range(self, command: str, stream: _Stream, start: bytes, end: bytes, count: int = 0) -> list[Row]:
        with self._observer.reading() as client:
            read: Any = client.xrange if command == "XRANGE" else client.xrevrange
            try:
                rows: list[Row] = read(stream.key, start, end, count or _PAGE[stream.source])
            except ResponseError as error:
                # A gateway can put another type at its key, or use up the ids. Neither may hide the workers'.
                if stream.source == "adapter" and str(error).startswith(("WRONGTYPE", "invalid")):
                    return []
                raise
        return rows

    def _events(self, stream: _Stream, rows: list[Row]) -> Iterator[Event]:
        for row_id, fields in rows:
            if event := read_event(fields.get(_FIELD), min(_seconds(row_id), self.now), stream.source):
                yield event
            else:
                self.unreadable += 1


def _about(reply: dict[str, Any] | Exception) -> dict[str, Any]:
    """Redis answers XINFO with an error while there is no stream yet."""
    if isinstance(reply, NoPermissionError):
        raise reply
    return {} if isinstance(reply, Exception) else reply


def _seconds(row_id: bytes) -> float:
    return int(row_id.partition(b"-")[0]) / 1000
