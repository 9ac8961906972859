"""A short pause between claims while many callers are at work: a batch costs Redis less than its jobs."""

import time

_PAUSE_S = 0.004
_CROWD = 5  # jobs in one claim. Fewer callers than this, each waiting for its verdict, would only be slowed
_CROWD_LASTS_S = 0.1
_LARGE_ENOUGH = 16


class Linger:
    def __init__(self) -> None:
        self._until = 0.0

    def after(self, taken: int, depth: int) -> float:
        """The seconds to pause after a claim that took so many jobs, and left so many."""
        now = time.monotonic()
        if taken >= _CROWD:
            self._until = now + _CROWD_LASTS_S
        return _PAUSE_S if now < self._until and not depth and 0 < taken < _LARGE_ENOUGH else 0
