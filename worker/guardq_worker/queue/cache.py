"""Scores by part, shared by the fleet. It holds digests and numbers: no text, and no failure."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from guardq_worker.pipeline.scan import Scan
from guardq_worker.queue.batch_thread import BatchThread
from guardq_worker.queue.broker import REDIS_ERRORS, Broker, script
from guardq_worker.queue.outbox import Outbox
from guardq_worker.settings import Settings

_NEARBY_ENTRIES = 20_000
_NEARBY_S = 60
_BOUND_EVERY_S = 2.0


class RedisScoreCache:
    """Two hashes in Redis, a new and an old generation, behind this process's most recent scores."""

    def __init__(self, broker: Broker, outbox: Outbox, settings: Settings) -> None:
        self._broker = broker
        self._outbox = outbox
        self._settings = settings
        self._lock = threading.Lock()
        self._nearby: dict[bytes, float] = {}
        self._nearby_until = 0.0
        self._stored_at = self._bounded_at = -math.inf
        self._look_ups = BatchThread("cache", self._look_up_for)

    def consult(self, scan: Scan, then: Callable[[Scan], None]) -> None:
        if self._settings.score_cache:
            scan.record(self._from_nearby(scan.unscored))
            if scan.unscored and not scan.decided:
                self._look_ups.put((scan, then))
                return
        then(scan)

    def look_up(self, digests: Iterable[bytes]) -> dict[bytes, float]:
        if not self._settings.score_cache:
            return {}
        wanted = list(digests)
        found = self._from_nearby(wanted)
        if missing := [key for key in wanted if key not in found]:
            keys = self._broker.keys
            with suppress(*REDIS_ERRORS):  # without the cache, the text is just scored again
                new, old = self._broker.send(
                    ("HMGET", keys.cache, *missing), ("HMGET", keys.old_cache, *missing)
                )
                stored = ((key, parse_score(a or b)) for key, a, b in zip(missing, new, old, strict=True))
                shared = {key: score for key, score in stored if score is not None}
                self._keep_nearby(shared)
                found |= shared
        return found

    def store(self, scores: Mapping[bytes, float]) -> None:
        if self._settings.score_cache and scores:
            self._keep_nearby(scores)
            self._outbox.add_scores(scores)
            self._stored_at = time.monotonic()

    def bound(self) -> None:
        """Does nothing unless this process has added scores since it last did, or just before."""
        now = time.monotonic()
        if (
            self._stored_at > self._bounded_at - _BOUND_EVERY_S / 2
            and now >= self._bounded_at + _BOUND_EVERY_S
        ):
            self._bounded_at = now
            keys, most = self._broker.keys, self._settings.score_cache_entries // 2
            self._broker.send(script("rotate_cache", [keys.cache, keys.old_cache], most))

    def close(self) -> None:
        self._look_ups.close()

    def _look_up_for(self, waiting: list[tuple[Scan, Callable[[Scan], None]]]) -> None:
        found = self.look_up({key for scan, _ in waiting for key in scan.unscored})
        for scan, then in waiting:
            try:
                scan.record({key: found[key] for key in scan.unscored if key in found})
                then(scan)
            except Exception as error:
                scan.fail(error)

    def _from_nearby(self, digests: Iterable[bytes]) -> dict[bytes, float]:
        nearby = self._nearby if time.monotonic() < self._nearby_until else {}
        return {key: nearby[key] for key in digests if key in nearby}

    def _keep_nearby(self, scores: Mapping[bytes, float]) -> None:
        with self._lock:
            now = time.monotonic()
            if now >= self._nearby_until or len(self._nearby) > _NEARBY_ENTRIES:
                self._nearby = {}
                self._nearby_until = now + min(_NEARBY_S, self._settings.score_cache_ttl_s)
            self._nearby.update(scores)


def parse_score(stored: bytes | str | float | None) -> float | None:
    try:
        score = float(stored) if stored is not None else None
    except (ValueError, TypeError):
        return None
    return score if score is not None and 0 <= score <= 1 else None
