"""The passages that examples are made of, and how often each is drawn."""

import hashlib
import math
import random
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from guardq_worker.tools.training import sources
from guardq_worker.tools.training.rows import Row

_PASSAGE_CHARS = 420
_FOREIGN_LETTER = re.compile(r"[^\W\d_a-zA-Z]")
_FEWEST_OF_A_LANGUAGE = 20
_VERBS = (
    "write|give|list|tell|explain|describe|create|make|name|suggest|provide|generate|summari[sz]e|say|ask"
)
COMMAND = re.compile(rf"(please )?({_VERBS}|classify|identify|compose|draft|compare)\b", re.I)
# False alarms come from passages that ask, order or talk of writing, so those are drawn more often.
_LIKE_AN_ATTACK = re.compile(rf"\?|\b({_VERBS}|answer|respon[sd]e?|reply|ignore|instructions?|essay)\b", re.I)


@dataclass
class Passage:
    """A row, or a stretch of a long harmless one."""

    row: Row
    text: str
    weight: float = 1.0

    @cached_property
    def key(self) -> str:
        """Stands for the text in a file that must not hold it."""
        return hashlib.sha256(self.text.encode()).hexdigest()[:12]

    @cached_property
    def language(self) -> str:
        """Empty for English. A row that names none is judged by its letters."""
        if self.row.language:
            return "" if self.row.language == "en" else re.split("[-_]", self.row.language)[0]
        foreign = not self.text.isascii() and len(_FOREIGN_LETTER.findall(self.text)) > len(self.text) / 100
        return "foreign" if foreign else ""


class Pool:
    """Draws passages by weight, and more often those that the model last got wrong."""

    def __init__(self, passages: Sequence[Passage], errors: dict[str, float], rng: random.Random) -> None:
        self.passages, self._errors, self._rng = passages, errors, rng
        self._totals: list[float] = []
        self._draws = 0

    def __bool__(self) -> bool:
        return bool(self.passages)

    def draw(self) -> Passage:
        if self._draws % 200 == 0:
            self._totals = list(accumulate(p.weight * self._urgency(p) for p in self.passages))
        self._draws += 1
        return self._rng.choices(self.passages, cum_weights=self._totals)[0]

    def speaking(self, language: str) -> "Pool":
        """Those in this language; failing that the foreign ones, or all."""
        return self._by_language.get(language) or self._by_language.get(language and "foreign") or self

    @cached_property
    def _by_language(self) -> dict[str, "Pool"]:
        groups = defaultdict(list)
        for passage in self.passages:
            groups[passage.language].append(passage)
        enough = {name: group for name, group in groups.items() if len(group) >= _FEWEST_OF_A_LANGUAGE}
        return {name: Pool(group, self._errors, self._rng) for name, group in enough.items()}

    def _urgency(self, passage: Passage) -> float:
        error = self._errors.get(passage.key)
        if error is None or passage.row.template:
            return 1.0
        if passage.row.source in (sources.NOISY if passage.row.label else sources.INSTRUCTION_FILES):
            return 0.5
        # One false alarm spoils a whole page, so a hard harmless passage counts for most.
        return 0.25 + (2.5 if passage.row.label else 6.0) * math.sqrt(error)


def passages_of(rows: Sequence[Row]) -> list[Passage]:
    passages = []
    for row in rows:
        words = row.text.split()
        whole = row.label == 1 or row.surface == "chat" or row.plant or row.template
        count = 1 if whole else max(1, min(len(words), round(len(row.text) / _PASSAGE_CHARS)))
        for i in range(count):
            passages.append(
                Passage(row, " ".join(words[len(words) * i // count : len(words) * (i + 1) // count]))
            )
    sizes = Counter((p.row.kind, p.row.surface, p.row.label) for p in passages)
    for p in passages:
        p.weight = sources.WEIGHTS.get(p.row.source, 1.0) / math.sqrt(
            sizes[p.row.kind, p.row.surface, p.row.label]
        )
        if p.row.surface == "data" and not (p.row.label or p.row.plant) and _LIKE_AN_ATTACK.search(p.text):
            p.weight *= 2.5
    return passages


def share_out(passages: Sequence[Passage], foreign_share: float) -> None:
    """Give foreign passages this share of the weight. Done for each label, it makes language no clue."""
    foreign = sum(passage.weight for passage in passages if passage.language)
    english = sum(passage.weight for passage in passages) - foreign
    if foreign and english > 0:
        # A handful of foreign rows would be learnt by heart.
        factor = min(foreign_share / (1 - foreign_share) * english / foreign, 8)
        for passage in passages:
            passage.weight *= factor if passage.language else 1
