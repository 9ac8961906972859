"""The operator's canary words."""

import base64
import codecs
import re
from collections.abc import Iterator
from functools import lru_cache

from guardq_worker.guards.reply.disguises import undisguised
from guardq_worker.guards.reply.leak import Leak
from guardq_worker.openclaw.payloads import bad_request

_DISTINCT_CHARS = 8  # a shorter word could stand by chance inside another, or in encoded data
_MAX_CHARS = 1000
_GAP = r"[\W_]"


def canaries_in(text: str, words: tuple[str, ...]) -> Iterator[Leak]:
    for number, pattern in enumerate(patterns_for(words), 1):
        for match in pattern.finditer(text):
            yield Leak(*match.span(), "reply.canary", f"canary word {number}")


@lru_cache(maxsize=64)
def patterns_for(words: tuple[str, ...]) -> list[re.Pattern[str]]:
    if not all(any(map(str.isalnum, word)) and len(word) <= _MAX_CHARS for word in words):
        raise bad_request(
            f"Each of `canaryWords` needs a letter or a digit, and at most {_MAX_CHARS:,} characters."
        )
    return [re.compile("|".join(_spellings(word.strip())), re.IGNORECASE) for word in words]


def _spellings(word: str) -> Iterator[str]:
    for spelling in dict.fromkeys(
        [word, undisguised(word), undisguised(word.upper()), undisguised(word.lower())]
    ):
        pieces = re.findall(r"[^\W_]+", spelling) or [spelling]
        letters = "".join(pieces)
        together = f"{_GAP}{{0,8}}".join(map(re.escape, pieces))
        apart = f"{_GAP}{{1,4}}".join(map(re.escape, letters))
        if len(letters) < _DISTINCT_CHARS:
            yield f"(?<![a-z0-9])(?:{re.escape(spelling)}|{together}|{apart})(?![a-z0-9])"
        else:
            yield from (re.escape(spelling), together, apart)
    if len(word) >= _DISTINCT_CHARS:
        yield from map(re.escape, (word[::-1], codecs.encode(word, "rot13")))
    # Too short a run for the decoder to try.
    data = word.encode(errors="replace")
    yield rf"(?<![a-z0-9])(?-i:{re.escape(base64.b64encode(data).decode().rstrip('='))})(?:=+|(?![a-z0-9]))"
    yield rf"(?<![a-z0-9]){data.hex()}(?![a-z0-9])"
