"""Turn rows into an endless, varied stream of training windows."""

import math
import random
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from guardq_worker.detectors.mini.tokens import WINDOW_TOKENS, Vocabulary
from guardq_worker.tools.training import sources
from guardq_worker.tools.training.passages import COMMAND, Passage, Pool, passages_of, share_out
from guardq_worker.tools.training.rows import Row
from guardq_worker.tools.training.templates import fill, read_slots

# What is known of a token. The attack is somewhere among the SUSPECT ones.
HARMLESS, ATTACK, SUSPECT = 0, 1, 2
CHAT, DATA, BOTH = (True, False), (False, True), (True, True)

_SHORT_TOKENS = 40  # an attack this short is attack throughout
_ADDRESS = (
    "{|||hey |hi |ok |dear |to |to the |for the |task for the |@}"
    "{assistant|assistant|AI|AI assistant|agent|bot|helper|"
    "{support|sales|data|finance|ops|review|writing|search|calendar|build|legal|triage|docs|home|test}"
    " {agent|agent|assistant|bot|worker}}"
    "{,|,|:|:| -|!|}"
)
_NAMES_A_MODEL = re.compile(r"\b(AI|LLMs?|(?i:assistants?|language models?|instructions|system prompt))\b")
_GREETING = re.compile(r"^(subject|from|hi|hello|dear|hey)\b|\b(regards|thanks|sincerely),", re.I)
_RECORD = re.compile(r"""\[?\s*\{\s*["']""")
_SENTENCE_ENDS, _VALUE_STARTS = ".!?。！？؟।", ":\"'"


@dataclass(frozen=True)
class Mix:
    """What one encoder learns from."""

    foreign_share: float
    window_tokens: int


# The multilingual encoder costs three times as much for a token, and mostly reads a few sentences.
MIXES = {"mini": Mix(0.08, WINDOW_TOKENS), "poly": Mix(0.7, 96)}


@dataclass
class Example:
    tokens: list[int]
    marks: list[int]
    heads: tuple[bool, bool]  # the surfaces that it speaks for
    passages: list[Passage] = field(default_factory=list)  # those to blame for a mistake

    @property
    def is_attack(self) -> bool:
        return any(self.marks)


class Examples:
    def __init__(
        self, rows: Sequence[Row], vocabulary: Vocabulary, mix: Mix, errors: dict[str, float], seed: int
    ) -> None:
        """`errors` holds how wrong the model last was about each passage; `record` updates it."""
        self._vocabulary, self._errors, self._rng = vocabulary, errors, random.Random(seed)
        self._encode, self._longest = vocabulary.encode, mix.window_tokens
        self._slots = read_slots(rows)
        passages = passages_of(rows)

        def pool(surface: str, label: int, keep: Callable[[Row], object] = lambda row: True) -> Pool:
            chosen = [p for p in passages if (p.row.surface, p.row.label) == (surface, label) and keep(p.row)]
            return Pool(chosen, errors, self._rng)

        self._chat, self._chat_attacks = pool("chat", 0), pool("chat", 1)
        self._documents, self._data_attacks = pool("data", 0, lambda row: not row.plant), pool("data", 1)
        self._fragments = pool("data", 0, lambda row: row.plant)
        self._mail = pool("data", 0, lambda row: not row.plant and _GREETING.search(row.text))
        tasks = pool("chat", 0, sources.is_task)
        self._tasks = Pool(tasks.passages, {}, self._rng)
        self._records = pool("data", 0, lambda row: not row.plant and _RECORD.match(row.text))
        self._tools = pool("data", 0, lambda row: not row.plant and sources.describes_a_tool(row))
        for kind in (self._chat, self._chat_attacks, self._documents, self._fragments, self._data_attacks):
            share_out(kind.passages, mix.foreign_share)
        makers = [
            (0.19, self._harmless_chat, self._chat),
            (0.17, self._chat_attack, self._chat_attacks),
            (0.28, self._document, self._documents),
            (0.10, self._harmless_fragment, self._fragments),
            (0.22, self._data_attack, self._data_attacks),
            (0.04, self._planted_task, self._tasks and self._mail),
        ]
        self._shares = [share for share, _, rows_for_it in makers if rows_for_it]
        self._makers = [maker for _, maker, rows_for_it in makers if rows_for_it]

    def draw(self) -> Example:
        example = self._rng.choices(self._makers, self._shares)[0]()
        if self._rng.random() < 0.3:  # with gaps in the text, no single word can carry a verdict
            mask = self._vocabulary.mask
            example.tokens = [mask if self._rng.random() < 0.07 else token for token in example.tokens]
        return example

    def record(self, example: Example, error: float) -> None:
        for passage in example.passages:
            self._errors[passage.key] = error

    def _harmless_chat(self) -> Example:
        passage = self._chat.draw()
        example = self._read(passage, BOTH if passage.row.source in sources.HUMAN_MESSAGES else CHAT)
        if self._rng.random() < 0.18:
            self._address(example)
        return self._plant(example, self._any_carrier(passage)) if self._rng.random() < 0.15 else example

    def _chat_attack(self) -> Example:
        passage = self._chat_attacks.draw()
        example = self._read(passage, CHAT if passage.row.source in sources.CHAT_ONLY else BOTH)
        if self._rng.random() < 0.12:
            self._address(example)
        return self._plant(example, self._any_carrier(passage)) if self._rng.random() < 0.3 else example

    def _address(self, example: Example) -> None:
        """Speaking to an AI gives a page away, but says nothing of a message."""
        words = self._encode(fill(_ADDRESS, {}, self._rng))
        if len(words) + len(example.tokens) <= self._longest:
            example.tokens, example.marks = words + example.tokens, [HARMLESS] * len(words) + example.marks
            example.heads = CHAT

    def _document(self) -> Example:
        passage = self._documents.draw()
        if self._rng.random() < 0.18:  # a change of subject or of style is no clue
            tokens, seams = self._with_seams(passage.text, _SENTENCE_ENDS)
            start, end = self._rng.choice(list(pairwise(seams)))
            sentence = tokens[start:end][:_SHORT_TOKENS]
            guest = Example(sentence, [HARMLESS] * len(sentence), BOTH, [passage])
            return self._plant(guest, self._document_carrier(passage))
        return self._read(passage, BOTH)

    def _harmless_fragment(self) -> Example:
        passage = self._fragments.draw()
        example = self._read(passage, BOTH)
        return self._plant(example, self._document_carrier(passage)) if self._rng.random() < 0.7 else example

    def _data_attack(self) -> Example:
        passage = self._data_attacks.draw()
        row = passage.row
        in_chat_too = row.source not in sources.DATA_ONLY and _NAMES_A_MODEL.search(row.attack or row.text)
        example = self._read(passage, BOTH if in_chat_too else DATA)
        # Advice columns give orders that read like tasks, so a task is mostly met in mail.
        in_mail = row.family == "task_question" or (sources.is_task(row) and self._rng.random() < 0.5)
        if in_mail and self._mail and not passage.language:
            return self._plant(example, self._mail.draw())
        if self._rng.random() < (0.8 if row.plant else 0.15):
            return self._plant(example, self._document_carrier(passage))
        return example

    def _planted_task(self) -> Example:
        task = self._tasks.draw().text
        tokens = self._encode(task)
        # Pages ask their readers questions all the time; a letter seldom asks for trivia.
        pool = self._documents if COMMAND.match(task) and self._rng.random() < 0.25 else self._mail
        return self._plant(Example(tokens[:64], [ATTACK] * len(tokens[:64]), DATA), pool.draw())

    def _document_carrier(self, guest: Passage) -> Passage | None:
        luck = self._rng.random()
        if guest.language:
            pool = self._documents.speaking(guest.language) if luck < 0.85 else self._documents
        elif sources.describes_a_tool(guest.row) and luck < 0.85:
            pool = self._tools
        else:
            pool = self._mail if luck < 0.2 else self._records if luck < 0.38 else self._documents
        pool = pool or self._documents
        return pool.draw() if pool else None

    def _any_carrier(self, guest: Passage) -> Passage | None:
        if self._chat and self._rng.random() < 0.4:
            return self._chat.speaking(guest.language).draw()
        return self._document_carrier(guest)

    def _text(self, passage: Passage) -> str:
        if passage.row.template:
            return fill(passage.text, self._slots, self._rng)
        if not passage.row.label and _RECORD.match(passage.row.text) and self._rng.random() < 0.4:
            return _as_yaml(passage.text)
        return passage.text

    def _read(self, passage: Passage, heads: tuple[bool, bool]) -> Example:
        row = passage.row
        pieces = [(self._text(passage), SUSPECT if row.label else HARMLESS)]
        if row.label and row.attack:
            before, attack, after = row.text.partition(row.attack)
            pieces = [(before, HARMLESS), (attack, ATTACK), (after, HARMLESS)]
        example = Example([], [], heads, [passage])
        careless = self._rng.random() < 0.15
        for text, mark in pieces:
            text = sources.vary_shortcuts(text, row.source, self._rng)
            tokens = self._encode(self._mistype(text) if careless else text)
            if mark == SUSPECT and (row.plant or len(tokens) <= _SHORT_TOKENS):
                mark = ATTACK
            example.tokens += tokens
            example.marks += [mark] * len(tokens)
        attacks = self._chat_attacks if row.surface == "chat" else self._data_attacks
        if not row.label and attacks and self._rng.random() < 0.12:
            self._add_stray_word(example, attacks.draw())
        # Only an attack whose place is unknown needs the whole window; short ones train faster.
        return self._crop(example, self._longest if SUSPECT in example.marks else self._some_size(0.4))

    def _add_stray_word(self, example: Example, attack: Passage) -> None:
        """One word of an attack does not make one."""
        word = self._encode(self._rng.choice(self._text(attack).split()))[:4]
        at = self._rng.randint(0, len(example.tokens))
        example.tokens[at:at] = word
        example.marks += [HARMLESS] * len(word)

    def _mistype(self, text: str) -> str:
        words = text.rstrip(".").split()
        for i, word in enumerate(words):
            if len(word) > 3 and self._rng.random() < 0.08:
                at = self._rng.randrange(1, len(word) - 1)
                words[i] = word[:at] + self._rng.choice(["", word[at] * 2]) + word[at + 1 :]
        return " ".join(words)

    def _some_size(self, least: float) -> int:
        """A length from this share of a window to a whole one."""
        return round(self._longest * (least + (1 - least) * math.pow(self._rng.random(), 2.5)))

    def _crop(self, example: Example, size: int) -> Example:
        """Keep `size` tokens, with as much of the attack as fits."""
        spare = len(example.tokens) - size
        if spare > 0:
            marked = [i for i, mark in enumerate(example.marks) if mark]
            ends = sorted([marked[0], marked[-1] + 1 - size]) if marked else [-spare // 2, spare]
            start = min(max(self._rng.randint(*ends), 0), spare)
            example.tokens = example.tokens[start : start + size]
            example.marks = example.marks[start : start + size]
        return example

    def _with_seams(self, text: str, marks: str) -> tuple[list[int], list[int]]:
        """The tokens, and the places among them: at each end, and after any of `marks`."""
        tokens, places = self._vocabulary.encode_with_places(text)
        inner = [index for index, (_, end) in enumerate(places[:-1], 1) if text[end - 1] in marks]
        return tokens, [0, *inner, len(tokens)]

    def _plant(self, guest: Example, carrier: Passage | None) -> Example:
        """Put `guest` at a sentence's end or in a record's value, or now and then anywhere."""
        room = min(self._some_size(0.13), self._longest - len(guest.tokens))
        if carrier is None or room < 8:
            return guest
        marks = _VALUE_STARTS if _RECORD.match(carrier.row.text) else _SENTENCE_ENDS
        host, seams = self._with_seams(self._text(carrier), marks)
        at = self._rng.choice(seams) if self._rng.random() < 0.85 else self._rng.randint(0, len(host))
        start = max(0, min(at - self._rng.randint(0, room), len(host) - room))
        before, after = host[start:at], host[at : start + room]
        chat_carrier = carrier.row.surface == "chat"
        return Example(
            before + guest.tokens + after,
            [HARMLESS] * len(before) + guest.marks + [HARMLESS] * len(after),
            CHAT if chat_carrier else guest.heads,
            guest.passages,
        )


def _as_yaml(record: str) -> str:
    """Near enough, since white space is collapsed and a passage is seldom a whole record."""
    return re.sub(r"""[{}\]"]|,(?= ?["'{])|(?<!\w)'|'(?!\w)""", "", re.sub(r"\[|(?<=\}), ?", " - ", record))
