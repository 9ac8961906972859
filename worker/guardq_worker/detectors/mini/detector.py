"""The project's own detector: MiniLM with a score for every token, on each surface."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from guardq_worker.detectors.base import Surface
from guardq_worker.detectors.mini.bases import ENGLISH
from guardq_worker.detectors.mini.encoder import Encoder, Window, open_encoder
from guardq_worker.detectors.mini.weights import SURFACES, Floats
from guardq_worker.part_size import PartSize


@dataclass(frozen=True, kw_only=True)
class MiniDetector:
    name: str
    fingerprint: str
    english: Encoder
    part_size: PartSize = PartSize(target_chars=480, max_chars=900, overlap_chars=64)  # noqa: RUF009
    slice_chars: int = 2000

    def score(self, parts: Sequence[str], surface: Surface) -> list[float]:
        column = SURFACES.index(surface)
        return [float(_logistic(self.logits(part))[column]) for part in parts]

    def locate(self, part: str, surface: Surface) -> list[tuple[int, int, float]]:
        found = []
        for window in self._read(part):
            scores = _logistic(window.logits[:, SURFACES.index(surface)]).tolist()
            lasts = window.places[-len(scores) :]
            runs = zip(window.places, lasts, scores, strict=False)
            found += [(first[0], last[1], score) for first, last, score in runs]
        return sorted(found)

    def logits(self, text: str) -> Floats:
        """The worst run's logit on each surface; minus infinity if the text has no tokens."""
        worst = np.full(len(SURFACES), -np.inf, np.float32)
        for window in self._read(text):
            worst = np.maximum(worst, window.logits.max(axis=0))
        return worst

    def _read(self, text: str) -> Iterator[Window]:
        return self.english.read(text)


def load_mini(
    *, folder: Path | None, cache_dir: Path, threads: int, graph_cache: Path | None = None
) -> MiniDetector:
    """The shipped weights, or those that `guardq train` wrote to `folder`."""
    path = ENGLISH.shipped if folder is None else folder / ENGLISH.weights_name
    english = open_encoder(ENGLISH, path, cache_dir=cache_dir, threads=threads, graph_cache=graph_cache)
    name = "mini" if folder is None else f"mini:{folder.resolve().name}"
    return MiniDetector(name=name, fingerprint=f"mini-{english.digest}", english=english)


def _logistic(logits: Floats) -> NDArray[np.float64]:
    return 0.5 + 0.5 * np.tanh(logits.astype(np.float64) / 2)  # this form cannot overflow
