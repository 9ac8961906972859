"""What the pipeline shares with other workers: scores, and slices of long texts. `queue` carries both."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

from guardq.verdict import Guard
from guardq_worker.detectors.base import Surface
from guardq_worker.pipeline.scan import Scan
from guardq_worker.text.parts import PREPROCESSING_VERSION, Part


def digest(fingerprint: str, surface: Surface, text: str) -> bytes:
    return hashlib.sha256(f"{fingerprint}\0{PREPROCESSING_VERSION}\0{surface}\0{text}".encode()).digest()[:20]


@dataclass(frozen=True)
class Offer:
    guard: Guard
    fingerprint: str
    job_id: str

    @classmethod
    def from_message(cls, message: bytes) -> "Offer | None":
        try:
            guard, fingerprint, job_id = json.loads(message)
            return cls(Guard(guard), str(fingerprint), str(job_id))
        except (ValueError, TypeError, RecursionError):
            return None


def slices(parts: Mapping[bytes, Part], slice_chars: int) -> Iterator[dict[bytes, str]]:
    current: dict[bytes, str] = {}
    chars = 0
    for key, part in parts.items():
        if current and chars + len(part.text) > slice_chars:
            yield current
            current, chars = {}, 0
        current[key] = part.text
        chars += len(part.text)
    yield current


class ScoreCache(Protocol):
    def consult(self, scan: Scan, then: Callable[[Scan], None]) -> None:
        """Records the scores that are known, and calls `then`, perhaps later and on another thread."""

    def store(self, scores: Mapping[bytes, float]) -> None: ...


class Share(Protocol):
    """The owner's side of one shared text."""

    withdrawn: bool

    def take(self, patience_s: float) -> dict[bytes, str]:
        """Records what helpers have sent, and returns a slice if one is left."""

    def withdraw(self) -> None: ...


class FanOut(Protocol):
    def workers(self, guard: Guard) -> int:
        """How many serve this guard, this one included."""

    def offer(self, scan: Scan, fingerprint: str, slice_chars: int) -> Share | None: ...

    def take(self, offer: Offer) -> list[str]: ...

    def hand_in(self, offer: Offer, scores: Mapping[bytes, float]) -> None: ...
