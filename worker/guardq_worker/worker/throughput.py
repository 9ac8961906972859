"""How fast a worker gets through jobs of one size when it is flat out."""

import time

_SHORTEST_SAMPLE_S = 0.2
_FORGET_AFTER_S = 5.0


class Throughput:
    """Measured only while jobs are waiting: an idle worker's rate says nothing of what it could do."""

    def __init__(self) -> None:
        self.seconds_a_byte = 0.0  # zero until it is known, which refuses nothing
        self.measured_s = 0.0
        self._backlog_seen = 0.0
        self._sample_began: float | None = None
        self._bytes = 0
        self._jobs_to_go = 0

    def saw_no_backlog(self) -> None:
        self._sample_began = None

    def saw_backlog(self, in_hand: int) -> None:
        now = time.monotonic()
        if now - self._backlog_seen > _FORGET_AFTER_S:
            self.seconds_a_byte, self.measured_s, self._sample_began = 0.0, 0.0, None
        self._backlog_seen = now
        if self._sample_began is None:
            self._begin_sample(now, in_hand)

    def finished(self, size: int, in_hand: int) -> None:
        if self._sample_began is None:
            return
        now = time.monotonic()
        self._bytes += size
        self._jobs_to_go -= 1
        if self._jobs_to_go <= 0 and (seconds := now - self._sample_began) >= _SHORTEST_SAMPLE_S:
            sample, before = seconds / self._bytes, self.seconds_a_byte
            self.seconds_a_byte = 0.7 * before + 0.3 * sample if before else sample
            self.measured_s += seconds
            self._begin_sample(now, in_hand)

    def _begin_sample(self, now: float, in_hand: int) -> None:
        # Batches and concurrent calls end together, so a sample spans all that is in hand.
        self._sample_began, self._bytes, self._jobs_to_go = now, 0, max(2, in_hand)
