"""Searches a text through its disguises, and gives each find its place in the text as it was."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

from guardq_worker.guards.reply.leak import Leak
from guardq_worker.text.escapes import unescape
from guardq_worker.text.invisible import strip_invisible
from guardq_worker.text.lookalikes import fold
from guardq_worker.text.reveal import reveal

Search = Callable[[str], Iterable[Leak]]

_LAYERS = 3
# One character's disguise. Chinese and Korean have no Latin look-alikes.
_UNIT = re.compile(
    r"%(?:25){0,8}[0-7][0-9a-fA-F]|(?:%[89a-fA-F][0-9a-fA-F]){2,4}|&#?\w{1,31};"
    r"|\\{1,8}(?:u[0-9a-fA-F]{4}|x[0-9a-fA-F]{2}|[nrt/_*.-])"
    r"|[^\t\n\r -~\u3165-\u9fff\uac00-\ud7a3]"
)
_DIGIT = "[A-Za-z0-9+/_-]"
_CARRIERS = (
    re.compile(rf"(?<!{_DIGIT}){_DIGIT}{{16,}}+(?:(?<={_DIGIT}{{60}})\r?\n{_DIGIT}++(?![ ,.]))*+={{0,2}}"),
    re.compile(r"(?<!\w)(?:[0-9a-fA-F]{2} ){7,}+(?:[0-9a-fA-F]{2}\b)?"),
    re.compile("[\ufe00-\ufe0f\U000e0000-\U000e01ef]{4,}+|\u202e[^\u202c\u202e\n]{8,}+\u202c?"),
)
_SPACED = re.compile(r"(?<!\S)(?:[!-~] ){19,}+(?:[!-~](?!\S))?")
_TAG = re.compile("[\U000e0020-\U000e007e]")


def search_through(text: str, search: Search) -> Iterator[Leak]:
    plainly = list(search(text))
    yield from plainly
    yield from _in_carriers(text, search)
    for run in _SPACED.finditer(text):
        for leak in search(run[0][::2]):
            yield leak._replace(start=run.start() + 2 * leak.start, end=run.start() + 2 * leak.end - 1)
    # Tag characters may spell the leak, or only break it up.
    for spell_tags in (False, True) if _TAG.search(text) else (False,):
        layers: list[_Layer] = []
        reading = text
        while len(layers) < _LAYERS and (layer := _Layer(reading, spell_tags)).text != reading:
            layers.append(layer)
            reading = layer.text
        if layers:
            for leak in (*search(reading), *_in_carriers(reading, search)):
                start, end = leak.start, leak.end
                for layer in reversed(layers):
                    start, end = layer.source_of(start)[0], layer.source_of(end - 1)[1]
                yield leak._replace(start=start, end=end)


def undisguised(text: str) -> str:
    return _Layer(text, spell_tags=False).text


def _in_carriers(text: str, search: Search) -> Iterator[Leak]:
    """An encoded run that holds a leak goes whole."""
    for carrier in _CARRIERS:
        for run in carrier.finditer(text):
            for hidden in reveal(run[0])[1:]:
                if leak := next(iter(search(hidden)), None):
                    yield leak._replace(start=run.start(), end=run.end())
                    break


class _Layer:
    """A text with one layer of disguise undone."""

    def __init__(self, source: str, spell_tags: bool) -> None:
        pieces: list[str] = []
        self._starts: list[int] = []  # of each replacement, in the new text
        self._changes: list[tuple[int, int, int]] = []  # its end there, and its span in the source
        size = copied = 0
        for unit in _UNIT.finditer(source):
            if (replacement := _plain(unit[0], spell_tags)) != unit[0]:
                size += unit.start() - copied
                pieces += (source[copied : unit.start()], replacement)
                self._starts.append(size)
                size, copied = size + len(replacement), unit.end()
                self._changes.append((size, *unit.span()))
        self.text = "".join([*pieces, source[copied:]])

    def source_of(self, at: int) -> tuple[int, int]:
        """The span that one character came from."""
        if not (index := bisect_right(self._starts, at)):
            return at, at + 1
        replaced_to, start, end = self._changes[index - 1]
        return (start, end) if at < replaced_to else (end + at - replaced_to, end + at - replaced_to + 1)


@lru_cache(maxsize=8192)
def _plain(unit: str, spell_tags: bool) -> str:
    if len(unit) > 1:
        return unit[-1] if unit[0] == "\\" and unit[-1] in "_*.-" else unescape(unit)
    if spell_tags and _TAG.match(unit):
        return chr(ord(unit) - 0xE0000)
    # Only a word that is partly Latin gets folded.
    folded = fold(f"z{strip_invisible(unit, unit)[0]}", unit)[1:]
    return folded if folded.isascii() and len(folded) <= 3 else unit
