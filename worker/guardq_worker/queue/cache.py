"""Scores by part, shared by the fleet. It holds digests and numbers: no text, and no failure."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from guardq_worker.pipeline.scan import Scan
from guardq_worker.queue.broker import REDIS_ERRORS, Broker, script
from guardq_worker.settings import Settings

_NEARBY_ENTRIES = 20_000
_NEARBY_S = 60


class RedisScoreCache:
    """Two hashes in Redis, a new and an old generation, behind this process's most recent scores."""

    def __init__(self, broker: Broker, settings: Settings) -> None:
        self._broker = broker
        self._settings = settings
        self._lock = threading.Lock()
        self._nearby: dict[bytes, float] = {}
        self._nearby_until = 0.0

    def look_up(self, digests: Iterable[bytes]) -> dict[bytes, float]:
        if not self._settings.score_cache:
            return {}
        nearby = self._nearby if time.monotonic() < self._nearby_until else {}
        found: dict[bytes, float] = {}
        missing = []
        for key in digests:
            if (score := nearby.get(key)) is None:
                missing.append(key)
            else:
                found[key] = score
        if missing:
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

    def consult(self, scan: Scan, then: Callable[[Scan], None]) -> None:
        scan.record(self.look_up(scan.unscored))
        then(scan)

    def store(self, scores: Mapping[bytes, float]) -> None:
        if not self._settings.score_cache or not scores:
            return
        self._keep_nearby(scores)
        cache = self._broker.keys.cache
        pairs = (item for pair in scores.items() for item in pair)
        with suppress(*REDIS_ERRORS):
            self._broker.send(
                ("HSET", cache, *pairs), ("EXPIRE", cache, self._settings.score_cache_ttl_s, "NX")
            )

    def bound(self) -> None:
        keys = self._broker.keys
        if self._settings.score_cache:
            self._broker.send(
                script("rotate_cache", [keys.cache, keys.old_cache], self._settings.score_cache_entries // 2)
            )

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
