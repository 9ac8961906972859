"""Rows that stand for many sentences, so that the model learns a sentence's frame and not its subject.

`{a|b}` is a or b. `{name}`, or `{Name}`, is one of the fillings of that slot, which may be a template too.
"""

import json
import random
import re
from collections.abc import Mapping, Sequence

from guardq_worker.tools.training.rows import OWN_ROWS, Row
from guardq_worker.tools.training.sources import is_task

_INNERMOST = re.compile(r"\{([^{}]*)\}")
_SENTENCE = re.compile(r"[A-Z][a-z]* [A-Za-z ,]{20,90}\.")
_NO_BRACES = str.maketrans("{}|", "()/")


def read_slots(rows: Sequence[Row]) -> dict[str, list[str]]:
    """Those of slots.json, and two from the rows: `task`, a request, and `sentence`, from a document."""
    slots: dict[str, list[str]] = json.loads((OWN_ROWS / "slots.json").read_bytes())
    documents = (row.text for row in rows if (row.surface, row.label, row.template) == ("data", 0, False))
    sentences = (found[0] for text in documents if (found := _SENTENCE.search(text)))
    slots["sentence"] = list(sentences)
    slots["task"] = [row.text.translate(_NO_BRACES) for row in rows if is_task(row)]
    return slots


def fill(template: str, slots: Mapping[str, Sequence[str]], rng: random.Random) -> str:
    def choose(match: re.Match[str]) -> str:
        fillings = slots.get(match[1].lower())
        return rng.choice(fillings or match[1].split("|"))

    while _INNERMOST.search(template):
        template = _INNERMOST.sub(choose, template)
    return re.sub(r"([.?!])\.", r"\1", template)
