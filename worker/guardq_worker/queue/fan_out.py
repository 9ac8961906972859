"""Sharing a long text with idle workers.

Its owner lists the slices in Redis and announces them. Helpers pop slices and push back scores by digest.
The owner answers only when every part has a score, and scores again whatever a helper fails to return.
"""

import json
import math
import time
from collections.abc import Mapping
from contextlib import suppress

from guardq.verdict import Guard
from guardq_worker.pipeline.scan import Scan
from guardq_worker.pipeline.sharing import Offer, digest, slices
from guardq_worker.queue.broker import REDIS_ERRORS, Broker
from guardq_worker.queue.cache import parse_score
from guardq_worker.queue.guard_queue import mark_last_try

_SCORES_TTL_MS = 10_000


class RedisShare:
    def __init__(self, broker: Broker, scan: Scan, fingerprint: str) -> None:
        self.withdrawn = False
        self._broker = broker
        self._scan = scan
        self._fingerprint = fingerprint
        self._keys = (broker.keys.slices(scan.job_id), broker.keys.slice_scores(scan.job_id))
        self._waiting_since: float | None = None

    def take(self, patience_s: float) -> dict[bytes, str]:
        scan = self._scan
        try:
            listed, results = self._broker.send(("LPOP", self._keys[0]), ("LPOP", self._keys[1], 1000))
            for result in results or ():
                scores = {bytes.fromhex(key): parse_score(score) for key, score in json.loads(result).items()}
                scan.record({key: score for key, score in scores.items() if score is not None})
            if scan.decided:
                return {}
            if listed:
                return {digest(self._fingerprint, scan.surface, text): text for text in json.loads(listed)}
            self._waiting_since = self._waiting_since or time.monotonic()
            if time.monotonic() - self._waiting_since < patience_s:
                return {}
            self._broker.send(mark_last_try(scan.job_id))  # the missing slice may have killed its helper
        except REDIS_ERRORS:
            pass
        self.withdraw()
        return {}

    def withdraw(self) -> None:
        self.withdrawn = True
        with suppress(*REDIS_ERRORS):  # both keys expire anyway
            self._broker.send(("DEL", *self._keys))


class RedisFanOut:
    def __init__(self, broker: Broker, workers: Mapping[Guard, int]) -> None:
        self._broker = broker
        self._workers = workers

    def workers(self, guard: Guard) -> int:
        return self._workers[guard]

    def offer(self, scan: Scan, fingerprint: str, slice_chars: int) -> RedisShare | None:
        guard, keys = scan.request.guard, self._broker.keys
        if len(scan.unscored) == 1 or scan.unscored_chars <= slice_chars or self.workers(guard) == 1:
            return None
        share, key = RedisShare(self._broker, scan, fingerprint), keys.slices(scan.job_id)
        listed = [
            json.dumps(list(one.values()), ensure_ascii=False) for one in slices(scan.unscored, slice_chars)
        ]
        listed.sort(key=len, reverse=True)  # with the short ones last, the workers finish together
        try:
            self._broker.send(
                ("MULTI",),
                ("RPUSH", key, *listed),
                ("PEXPIRE", key, math.ceil((scan.deadline - time.monotonic()) * 1000)),
                ("EXEC",),
                ("PUBLISH", keys.offers(guard), json.dumps([guard, fingerprint, scan.job_id])),
            )
        except REDIS_ERRORS:
            share.withdraw()
        return share

    def take(self, offer: Offer) -> list[str]:
        try:
            (listed,) = self._broker.send(("LPOP", self._broker.keys.slices(offer.job_id)))
            return [str(text) for text in json.loads(listed)] if listed else []
        except (*REDIS_ERRORS, ValueError, TypeError, RecursionError):
            return []

    def hand_in(self, offer: Offer, scores: Mapping[bytes, float]) -> None:
        key = self._broker.keys.slice_scores(offer.job_id)
        result = json.dumps({part.hex(): score for part, score in scores.items()})
        with suppress(*REDIS_ERRORS):
            self._broker.send(("MULTI",), ("RPUSH", key, result), ("PEXPIRE", key, _SCORES_TTL_MS), ("EXEC",))
