"""Put the default thresholds where few harmless rows reach them, and measure the result."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from guardq_worker.detectors.mini.weights import SURFACES, Floats
from guardq_worker.tools.training import sources
from guardq_worker.tools.training.rows import Row

WARN, BLOCK, SENSITIVITY, CUT = 0.4, 0.8, 0.5, 0.1  # the guards' defaults
# The share of held-out harmless rows that may reach each. Rows count as they do in training, so the
# hard kinds weigh far more here than in real traffic.
_WARNED_CHAT, _BLOCKED_CHAT, _CUT_DATA, _BLOCKED_DATA = 0.06, 0.015, 0.03, 0.01
UNCALIBRATED = np.array([[1, 1], [0, 0]], np.float32)
_FEWEST_ROWS = 200
_ROWS_OF_A_KIND = 60


@dataclass(frozen=True)
class Figure:
    source: str
    surface: str
    label: int
    rows: int
    flagged: int  # warned or blocked
    blocked: int


def sample(rows: Sequence[Row]) -> list[Row]:
    """Enough of each kind to measure it."""
    seen: Counter[tuple[str, str, int]] = Counter()
    kept = []
    for row in rows:
        if row.template:
            continue
        seen[row.kind, row.surface, row.label] += 1
        if seen[row.kind, row.surface, row.label] <= _ROWS_OF_A_KIND * sources.WEIGHTS.get(row.source, 1):
            kept.append(row)
    return kept


def calibrate(rows: Sequence[Row], logits: Sequence[float]) -> Floats:
    """A gain and a shift for each surface. One with too few harmless rows is left as it is."""
    calibration = UNCALIBRATED.copy()
    for column, surface in enumerate(SURFACES):
        harmless = [
            (row, logit)
            for row, logit in zip(rows, logits, strict=True)
            if (row.surface, row.label) == (surface, 0) and math.isfinite(logit)
        ]
        if len(harmless) < _FEWEST_ROWS:
            continue
        if surface == "chat":
            warn, block = _exceeded_by(harmless, _WARNED_CHAT), _exceeded_by(harmless, _BLOCKED_CHAT)
            gain = (_logit(BLOCK) - _logit(WARN)) / max(block - warn, 0.5)
            calibration[:, column] = gain, _logit(WARN) - gain * warn
        else:
            cut, block = _exceeded_by(harmless, _CUT_DATA), _exceeded_by(harmless, _BLOCKED_DATA)
            gain = max((_logit(SENSITIVITY) - _logit(CUT)) / max(block - cut, 1), 1)
            calibration[:, column] = gain, _logit(SENSITIVITY) - gain * block
    return calibration


def measure(rows: Sequence[Row], logits: Sequence[float]) -> list[Figure]:
    """What the default thresholds do to each source, given calibrated logits."""
    groups = defaultdict(list)
    for row, logit in zip(rows, logits, strict=True):
        groups[row.surface, row.label, row.source].append(logit)
    figures = []
    for (surface, label, source), group in sorted(groups.items()):
        thresholds = (WARN, BLOCK) if surface == "chat" else (SENSITIVITY, SENSITIVITY)
        flagged, blocked = (sum(logit >= _logit(line) for logit in group) for line in thresholds)
        figures.append(Figure(source, surface, label, len(group), flagged, blocked))
    return figures


def _exceeded_by(scored: Sequence[tuple[Row, float]], share: float) -> float:
    sizes = Counter(row.kind for row, _ in scored)
    weights = [sources.WEIGHTS.get(row.source, 1) / math.sqrt(sizes[row.kind]) for row, _ in scored]
    logits = [logit for _, logit in scored]
    return float(np.quantile(logits, 1 - share, weights=weights, method="inverted_cdf"))


def _logit(score: float) -> float:
    return math.log(score / (1 - score))
