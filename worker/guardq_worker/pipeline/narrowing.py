"""Find the sentences that made a part score, with a detector that only scores whole texts."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from guardq_worker.text.cutting.excerpt import TooScattered
from guardq_worker.text.cutting.matching import Segment

ScoreTexts = Callable[[Sequence[str]], Awaitable[Mapping[str, float]]]

_PIECES = 8  # more take fewer rounds and more calls
_MOST_TEXTS_A_ROUND = 400


class Stretch(NamedTuple):
    part: str
    segments: Sequence[Segment]
    score: float = 0

    @property
    def text(self) -> str:
        # To the end of the word, which keeps a sentence's last mark.
        end = self.part.find(" ", self.segments[-1].end, self.segments[-1].end + 4)
        return self.part[self.segments[0].start : max(end, self.segments[-1].end)]


async def narrow(hits: Sequence[Stretch], score: ScoreTexts, threshold: float) -> list[tuple[Segment, float]]:
    """A stretch that scores in no smaller piece, nor in two neighbouring pieces, is taken whole."""
    found: list[tuple[Segment, float]] = []
    while hits:
        smaller: list[Stretch] = []
        for in_pairs in (False, True):
            divided = [(hit, _pieces(hit, in_pairs=in_pairs)) for hit in hits]
            texts = [piece.text for _, pieces in divided for piece in pieces]
            if len(texts) > _MOST_TEXTS_A_ROUND:
                raise TooScattered
            scores, hits = await score(texts), []
            for hit, pieces in divided:
                scored = [piece._replace(score=scores[piece.text]) for piece in pieces]
                if all(piece.score < threshold for piece in scored):
                    hits.append(hit)
                smaller += [piece for piece in scored if piece.score >= threshold]
        found += [(segment, hit.score) for hit in hits for segment in hit.segments]
        hits = list(
            {(piece.part, piece.segments[0].start, len(piece.segments)): piece for piece in smaller}.values()
        )
    return found


def _pieces(hit: Stretch, *, in_pairs: bool) -> list[Stretch]:
    total = len(hit.segments)
    count = total if total < 2 * _PIECES else _PIECES
    edges = [total * number // count for number in range(count + 1)] if count else []
    spans = zip(edges, edges[2:], strict=False) if in_pairs else pairwise(edges)
    return [Stretch(hit.part, hit.segments[start:end]) for start, end in spans if end - start < total]
