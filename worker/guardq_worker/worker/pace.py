"""How fast a worker gets through one queue when it is flat out."""

import time

_SHORTEST_SAMPLE_S = 0.2
_FORGET_AFTER_S = 5.0


class Pace:
    """Measured only while jobs are waiting: an idle worker's rate says nothing of what it could do."""

    def __init__(self) -> None:
        self.ms_per_byte = 0.0  # zero until it is known, which refuses nothing
        self._backlog_seen = 0.0
        self._sample_began: float | None = None
        self._bytes = 0
        self._jobs_to_go = 0

    def saw_depth(self, depth: int, in_hand: int) -> None:
        now = time.monotonic()
        if depth == 0:
            self._sample_began = None
            return
        if now - self._backlog_seen > _FORGET_AFTER_S:
            self.ms_per_byte = 0.0
        self._backlog_seen = now
        if self._sample_began is None:
            self._begin_sample(now, in_hand)

    def finished(self, size: int, in_hand: int) -> None:
        if self._sample_began is None:
            return
        now = time.monotonic()
        self._bytes += size
        self._jobs_to_go -= 1
        if self._jobs_to_go <= 0 and now - self._sample_began >= _SHORTEST_SAMPLE_S:
            sample = (now - self._sample_began) * 1000 / self._bytes
            self.ms_per_byte = 0.7 * self.ms_per_byte + 0.3 * sample if self.ms_per_byte else sample
            self._begin_sample(now, in_hand)

    def _begin_sample(self, now: float, in_hand: int) -> None:
        # Batches and concurrent calls end together, so a sample spans all that is in hand.
        self._sample_began, self._bytes, self._jobs_to_go = now, 0, max(2, in_hand)
