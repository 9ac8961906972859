"""Seeded, harmless English to measure on. Each text is new, so the cache has not seen it."""

import math
import random
import re
from itertools import chain
from statistics import NormalDist

from guardq_worker.text.markup import page_texts

# Chat lengths are log-normal: half are under 80 characters, and one in twenty is over 350.
_MEDIAN_CHAT_CHARS = 80
_CHAT_SPREAD = 0.9
_PAGE_PARAGRAPHS = 30
_PARAGRAPH_CHARS = 400

_WHO = "we|they|my sister|the council|our neighbour|Priya|the new driver|Mr Okafor|a student|Lena's team"
_DID = "moved|painted|ordered|checked|found|sold|cleaned|borrowed|measured|photographed|repaired|didn't like"
_SORT = "the old|a small|that green|the second|a rather heavy|their favourite|the well-known|another wooden"
_WHAT = "table|bicycle|bridge|map|kettle|piano|greenhouse|timetable|lantern|canoe|bookshelf|telescope"
_WHERE = "by the river|at the market|in Lisbon|behind the station|on the third floor|near the harbour|at home"
_WHEN = "on Tuesday|last spring|after lunch|at {n}:30|{n} days ago|in 19{n}|before the rain|for ${n}"
_JOINS = ", and |, but |, so |; later |, although | because "
_PARAGRAPH = re.compile(r"<p[\s>].*?</p>", re.DOTALL | re.IGNORECASE)


class Texts:
    def __init__(self, seed: int = 0) -> None:
        self._random = random.Random(seed)
        self._made = 0

    def prose(self, chars: int) -> str:
        self._made += 1
        sentences = [f"{self._made}:"]
        length = 0
        while length < chars:
            clauses = self._clause()
            if self._random.random() < 0.4:
                clauses += self._pick(_JOINS) + self._clause()
            sentences.append(f"{clauses[0].upper()}{clauses[1:]}.")
            length += len(sentences[-1]) + 1
        return " ".join(sentences)[:chars]

    def chat(self, count: int) -> list[str]:
        """The same spread of lengths every time, in a new order."""
        spread = NormalDist(sigma=_CHAT_SPREAD)
        scales = [math.exp(spread.inv_cdf((index + 0.5) / count)) for index in range(count)]
        self._random.shuffle(scales)
        return [self.prose(round(_MEDIAN_CHAT_CHARS * scale)) for scale in scales]

    def page(self, scale: float = 1) -> str:
        body = "\n".join(
            f"<p>{self.prose(_PARAGRAPH_CHARS)}</p>" for _ in range(math.ceil(scale * _PAGE_PARAGRAPHS))
        )
        return f"<!doctype html><html><head><title>Notes</title></head><body>\n{body}\n</body></html>"

    def edited(self, page: str) -> str:
        """The page with a paragraph near its middle rewritten, or one added if it has none."""
        spans = [match.span() for match in _PARAGRAPH.finditer(page)]
        paragraph, before = f"<p>{self.prose(_PARAGRAPH_CHARS)}</p>", page_texts(page)[0]
        for start, end in chain(spans[len(spans) // 2 :], [(len(page), len(page))]):
            changed = page[:start] + paragraph + page[end:]
            if page_texts(changed)[0] != before:  # a paragraph in a script or a comment does not count
                return changed
        return paragraph + page

    def _clause(self) -> str:
        words = " ".join(map(self._pick, (_WHO, _DID, _SORT, _WHAT, _WHERE, _WHEN)))
        return words.format(n=self._random.randrange(10, 24))

    def _pick(self, choices: str) -> str:
        return self._random.choice(choices.split("|"))
