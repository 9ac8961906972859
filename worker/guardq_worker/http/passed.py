"""Digests of what has passed, since LiteLLM sends a conversation's whole history on every turn."""

import hashlib
import json
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

from guardq.messages import Passage

_REMEMBER_S = 3600.0
# Where a change to the fleet would go unseen. With the workers' own delay, an edit still holds within 5 s.
_REMEMBER_BLIND_S = 2.0
_MOST_REMEMBERED = 100_000


class Stamp(NamedTuple):
    """Taken before a check, so that a change during it counts as one after it."""

    revision: int | None
    at: float


class Passed:
    """`revision` counts changes to the workers' policies and detectors. None: they cannot be seen."""

    def __init__(self, revision: Callable[[], int | None]) -> None:
        self._revision = revision
        self._stamps: OrderedDict[bytes, Stamp] = OrderedDict()

    def stamp(self) -> Stamp:
        return Stamp(self._revision(), time.monotonic())

    def __contains__(self, digest: bytes) -> bool:
        then, now = self._stamps.get(digest), self.stamp()
        if then is None or then.revision != now.revision:
            return False
        return now.at - then.at < (_REMEMBER_BLIND_S if now.revision is None else _REMEMBER_S)

    def add(self, digest: bytes, stamp: Stamp) -> None:
        self._stamps[digest] = stamp
        self._stamps.move_to_end(digest)
        if len(self._stamps) > _MOST_REMEMBERED:
            self._stamps.popitem(last=False)


def digest_of(passage: Passage, agent_id: str | None) -> bytes:
    """With the agent, since the fleet's policy can differ for each."""
    return hashlib.sha256(
        json.dumps([passage.guard, agent_id, passage.labels, passage.texts]).encode()
    ).digest()
