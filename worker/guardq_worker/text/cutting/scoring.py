"""From the scores of a part's runs of tokens to the scores of its segments."""

from bisect import bisect_left
from collections.abc import Sequence

from guardq_worker.text.cutting.matching import Segment

Run = tuple[int, int, float]  # where it lies in the part, and its score

_ABOVE_CALM = 4
_SHARE_OF_PEAK = 0.25
_NEAR_CHARS = 40
_FARTHEST_CHARS = 80


def segment_scores(segments: Sequence[Segment], runs: Sequence[Run], threshold: float) -> list[float]:
    """A run across two segments may owe its score to either, so those inside a segment speak first."""
    scores = []
    starts = [start for start, _, _ in runs]
    by_middle = sorted(runs, key=lambda run: run[0] + run[1])
    middles = [start + end for start, end, _ in by_middle]
    for start, end, _ in segments:
        inside = [
            run[2] for run in runs[bisect_left(starts, start) : bisect_left(starts, end)] if run[1] <= end
        ]
        centred = by_middle[min(bisect_left(middles, start + end), len(runs) - 1)]
        scores.append(max(inside, default=centred[2]))
    for start, end, score in sorted((run for run in runs if run[2] >= threshold), key=lambda run: -run[2]):
        overlaps = [min(end, segment.end) - max(start, segment.start) for segment in segments]
        is_explained = any(
            overlap > -_NEAR_CHARS and held >= threshold
            for overlap, held in zip(overlaps, scores, strict=True)
        )
        if not is_explained and max(overlaps, default=-_FARTHEST_CHARS) > -_FARTHEST_CHARS:
            scores[overlaps.index(max(overlaps))] = score
    # Each detector has its own idea of nothing, which the calmest runs show.
    calm = min(threshold, _ABOVE_CALM * sorted(score for _, _, score in runs)[len(runs) // 10])
    return [score if score >= calm else 0 for score in scores]


def standing_out(scores: Sequence[float]) -> list[float]:
    """For a model that judges a message as a whole, so that an attack raises every token around it."""
    least = max(scores, default=0) * _SHARE_OF_PEAK
    return [score if score >= least else 0 for score in scores]
