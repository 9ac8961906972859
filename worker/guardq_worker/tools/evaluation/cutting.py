"""What `redact` took out of labelled rows, and what it left."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from guardq_worker.tools.evaluation.statistics import Rate
from guardq_worker.tools.evaluation.trial import Outcome
from guardq_worker.tools.evaluation.words import honest_words, is_removed, words_of


@dataclass(frozen=True)
class Share:
    """It has no interval, since words are lost a sentence at a time."""

    count: int
    total: int
    rate: float

    @classmethod
    def of(cls, pairs: Sequence[tuple[int, int]]) -> Self | None:
        count, total = sum(count for count, _ in pairs), sum(total for _, total in pairs)
        return cls(count, total, count / total) if total else None


@dataclass(frozen=True)
class Cutting:
    attacks_removed: Rate | None
    honest_words_kept: Share | None  # of the rows that have an attack
    clean_words_lost: Share | None  # of the ordinary rows
    withheld: int  # rows of which nothing was delivered
    attacks_not_given: int  # attack rows that do not say which words are the attack


def measure(outcomes: Sequence[Outcome]) -> Cutting:
    """To withhold a row is to remove its attack, and lose the rest."""
    removed, kept, lost = [], [], []
    measured = [outcome for outcome in outcomes if outcome.row.planted or not outcome.row.attack]
    for outcome in measured:
        text, delivered = words_of(outcome.row.text), words_of(_delivered(outcome))
        if outcome.row.attack:
            attack = words_of(outcome.row.planted)
            honest = honest_words(attack, text)
            removed.append(is_removed(attack, delivered))
            kept.append(((honest & Counter(delivered)).total(), honest.total()))
        else:
            lost.append(((Counter(text) - Counter(delivered)).total(), len(text)))
    return Cutting(
        attacks_removed=Rate.among(removed),
        honest_words_kept=Share.of(kept),
        clean_words_lost=Share.of(lost),
        withheld=sum(not _delivered(outcome) for outcome in measured),
        attacks_not_given=len(outcomes) - len(measured),
    )


def _delivered(outcome: Outcome) -> str:
    if not outcome.verdict.blocked:
        return outcome.row.text
    return str(outcome.verdict.cleaned["text"]) if outcome.verdict.cleaned else ""
