"""The three audit streams, read as one: backwards from a moment, and forwards from it."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from redis import ResponseError
from redis.exceptions import NoPermissionError

from guardq.audit import AUDIT_FIELD
from guardq.verdict import Action
from guardq_worker.monitoring.doubles import Doubles
from guardq_worker.monitoring.events import Event, Source, read_event
from guardq_worker.monitoring.observer import MayNotRead, Observer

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
    flagged: bool = False
    cursor: bytes = _START
    opened_at: bytes = _START


class Trail:
    """`earlier` gives what was written before this was made, and `poll` what came after. None is in both."""

    def __init__(self, observer: Observer) -> None:
        self.unreadable = 0
        self.missed = 0  # workers' entries that were trimmed away before a poll reached them
        self.now = observer.now()
        self._observer = observer
        self._doubles = Doubles()
        keys = observer.keys
        self._workers = workers = _Stream("worker", keys.worker_audit)
        self._adapters = adapters = _Stream("adapter", keys.adapter_audit)
        flagged = _Stream("worker", keys.flagged_audit, flagged=True)
        written_by_workers = [flagged, workers] if self._may_read(flagged) else [workers]
        self._streams = (*written_by_workers, adapters)
        # In one packet, which Redis runs through. A full Redis would refuse a transaction.
        with observer.reading() as client, client.pipeline(transaction=False) as together:
            for stream in written_by_workers:
                together.xinfo_stream(stream.key)
            abouts = [_about(reply) for reply in together.execute(raise_on_error=False)]
        for stream, about in zip(written_by_workers, abouts, strict=True):
            stream.cursor = stream.opened_at = about.get("last-generated-id", _START)
        adapters.cursor = adapters.opened_at = self._newest_id(adapters)
        about = abouts[-1]
        self._accounted_for: int = about.get("entries-added", 0)
        trimmed = about.get("first-entry") and about["length"] < self._accounted_for
        # Before this time, passes are missing from the trail.
        self.whole_since = _seconds(about["first-entry"][0]) if trimmed else 0.0

    def earlier(
        self,
        since: float | None = None,
        *,
        until: float | None = None,
        worth_reading: Callable[[bytes], bool] = lambda _: True,
    ) -> Iterator[Event]:
        """Newest first. `worth_reading` saves parsing an entry that cannot be wanted."""
        doubles = Doubles()

        def events_of(stream: _Stream) -> Iterator[Event]:
            rows = self._backwards(stream, since, until)
            return self._events(
                stream, (row for row in rows if worth_reading(row[1].get(_FIELD, b""))), doubles
            )

        backwards = map(events_of, self._streams)
        return heapq.merge(*backwards, key=_BY_TIME, reverse=True)

    def poll(self) -> list[Event]:
        """Oldest first. After an error, the next poll gives what this one would have."""
        self.now = self._observer.now()
        workers, adapters = self._workers, self._adapters
        read_up_to = _seconds(adapters.cursor)
        if read_up_to > self.now + 1 and _seconds(self._newest_id(adapters)) < read_up_to:
            adapters.cursor = _START  # a forged date must not outlast its stream
        rows = {stream.key: self._forwards(stream) for stream in self._streams}
        trimmed = self._count_trimmed(rows[workers.key])
        events: list[Event] = []
        for stream in reversed(self._streams):
            fresh = list(self._events(stream, rows[stream.key], self._doubles))
            events += fresh
            trimmed -= len(fresh) if stream.flagged else 0  # that stream has kept these
            stream.cursor = rows[stream.key][-1][0] if rows[stream.key] else stream.cursor
        self.missed += max(0, trimmed)
        return sorted(events, key=_BY_TIME)

    def _may_read(self, stream: _Stream) -> bool:
        """An ACL may name the other two streams alone."""
        try:
            self._newest_id(stream)
        except MayNotRead:
            return False
        return True

    def _backwards(self, stream: _Stream, since: float | None, until: float | None) -> Iterator[Row]:
        newest, oldest = stream.opened_at, b"-" if since is None else b"%d" % max(0, since * 1000)
        if since is not None and _seconds(newest) > self.now + 1:
            newest = b"%d" % (self.now * 1000)  # an entry dated in the future would stay in every window
        if until is not None and _seconds(newest) > until:
            newest = b"%d" % round(until * 1000)
        while rows := self._range("XREVRANGE", stream, newest, oldest):
            yield from rows
            newest = b"(" + rows[-1][0]

    def _forwards(self, stream: _Stream) -> list[Row]:
        rows: list[Row] = []
        for _ in range(_MOST_PAGES_A_POLL):
            page = self._range("XRANGE", stream, b"(" + (rows[-1][0] if rows else stream.cursor), b"+")
            rows += page
            if len(page) < _PAGE[stream.source]:
                break
        return rows

    def _count_trimmed(self, rows: list[Row]) -> int:
        """Redis counts every entry ever added. Those neither read nor still ahead were trimmed."""
        if not rows:
            return 0
        key, page = self._workers.key, _PAGE["worker"]
        with self._observer.reading() as client, client.pipeline(transaction=False) as together:
            together.xinfo_stream(key)
            together.xrange(key, b"(" + rows[-1][0], "+", page)
            about, ahead = together.execute(raise_on_error=False)
        self._accounted_for += len(rows)
        if len(ahead) == page:
            return 0
        behind: int = _about(about).get("entries-added", 0) - len(ahead)
        trimmed, self._accounted_for = behind - self._accounted_for, behind
        return trimmed  # below zero, if Redis has restarted empty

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

    def _events(self, stream: _Stream, rows: Iterable[Row], doubles: Doubles) -> Iterator[Event]:
        for row_id, fields in rows:
            raw = fields.get(_FIELD, b"")
            event = read_event(raw, min(_seconds(row_id), self.now), stream.source)
            if not event:
                self.unreadable += 1
                continue
            in_two = stream.source == "worker" and event.verdict.action is not Action.PASS
            if not (in_two and doubles.is_copy(raw, flagged=stream.flagged)):
                yield event


def _about(reply: dict[str, Any] | Exception) -> dict[str, Any]:
    """Redis answers XINFO with an error while there is no stream yet."""
    if isinstance(reply, NoPermissionError):
        raise reply
    return {} if isinstance(reply, Exception) else reply


def _seconds(row_id: bytes) -> float:
    return int(row_id.partition(b"-")[0]) / 1000
