"""How much of a model's time each user has had of late."""

import time
from collections.abc import Hashable

_HALF_LIFE_S = 2.0
_MOST_REMEMBERED = 4096


class Usage:
    def __init__(self) -> None:
        self._seconds: dict[Hashable, tuple[float, float]] = {}  # and when that was so

    def of(self, user: Hashable) -> float:
        seconds, at = self._seconds.get(user, (0.0, 0.0))
        return seconds and seconds * float(0.5 ** ((time.monotonic() - at) / _HALF_LIFE_S))

    def add(self, user: Hashable, seconds: float) -> None:
        total = self.of(user) + seconds
        self._seconds.pop(user, None)
        self._seconds[user] = (total, time.monotonic())
        if len(self._seconds) > _MOST_REMEMBERED:
            del self._seconds[next(iter(self._seconds))]
