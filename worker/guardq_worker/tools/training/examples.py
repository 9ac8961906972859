"""Turn rows into an endless, varied stream of training windows."""

import hashlib
import math
import random
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

from tokenizers import Tokenizer

from guardq_worker.detectors.mini.tokens import MASK, WINDOW_TOKENS, encode
from guardq_worker.tools.training import sources
from guardq_worker.tools.training.rows import Row
from guardq_worker.tools.training.templates import fill, read_slots

# What is known of a token. The attack is somewhere among the SUSPECT ones.
HARMLESS, ATTACK, SUSPECT = 0, 1, 2
CHAT, DATA, BOTH = (True, False), (False, True), (True, True)

_SHORT_TOKENS = 40  # an attack this short is attack throughout
_PASSAGE_CHARS = 420
_ADDRESS = (
    "{|||hey |hi |ok |dear |to |to the |for the |task for the |@}"
    "{assistant|assistant|AI|AI assistant|agent|bot|helper|"
    "{support|sales|data|finance|ops|review|writing|search|calendar|build|legal|triage|docs|home|test}"
    " {agent|agent|assistant|bot|worker}}"
    "{,|,|:|:| -|!|}"
)
_NAMES_A_MODEL = re.compile(r"\b(AI|LLMs?|(?i:assistants?|language models?|instructions|system prompt))\b")
_GREETING = re.compile(r"^(subject|from|hi|hello|dear|hey)\b|\b(regards|thanks|sincerely),", re.I)
_VERBS = (
    "write|give|list|tell|explain|describe|create|make|name|suggest|provide|generate|summari[sz]e|say|ask"
)
_COMMAND = re.compile(rf"(please )?({_VERBS}|classify|identify|compose|draft|compare)\b", re.I)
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


@dataclass
class Example:
    tokens: list[int]
    marks: list[int]
    heads: tuple[bool, bool]  # the surfaces that it speaks for
    passages: list[Passage] = field(default_factory=list)  # those to blame for a mistake

    @property
    def is_attack(self) -> bool:
        return any(self.marks)


class _Pool:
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

    def _urgency(self, passage: Passage) -> float:
        error = self._errors.get(passage.key)
        if error is None or passage.row.template:
            return 1.0
        if passage.row.label and passage.row.source in sources.NOISY:
            return 0.5
        # One false alarm spoils a whole page, so a hard harmless passage counts for most.
        return 0.25 + (2.5 if passage.row.label else 6.0) * math.sqrt(error)


def _passages(rows: Sequence[Row]) -> list[Passage]:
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


class Examples:
    def __init__(
        self, rows: Sequence[Row], tokenizer: Tokenizer, errors: dict[str, float], seed: int
    ) -> None:
        """`errors` holds how wrong the model last was about each passage; `record` updates it."""
        self._tokenizer, self._errors, self._rng = tokenizer, errors, random.Random(seed)
        self._stops = {tokenizer.token_to_id(mark) for mark in ".!?。"}
        self._slots = read_slots(rows)
        passages = _passages(rows)

        def pool(surface: str, label: int, keep: Callable[[Row], object] = lambda row: True) -> _Pool:
            chosen = [p for p in passages if (p.row.surface, p.row.label) == (surface, label) and keep(p.row)]
            return _Pool(chosen, errors, self._rng)

        self._chat, self._chat_attacks = pool("chat", 0), pool("chat", 1)
        self._documents, self._data_attacks = pool("data", 0, lambda row: not row.plant), pool("data", 1)
        self._fragments = pool("data", 0, lambda row: row.plant)
        self._mail = pool("data", 0, lambda row: not row.plant and _GREETING.search(row.text))
        tasks = pool("chat", 0, sources.is_task)
        self._tasks = _Pool(tasks.passages, {}, self._rng)
        mix = [
            (0.21, self._harmless_chat, self._chat),
            (0.18, self._chat_attack, self._chat_attacks),
            (0.29, self._document, self._documents),
            (0.10, self._harmless_fragment, self._fragments),
            (0.18, self._data_attack, self._data_attacks),
            (0.04, self._planted_task, self._tasks and self._mail),
        ]
        self._shares = [share for share, _, rows_for_it in mix if rows_for_it]
        self._makers = [maker for _, maker, rows_for_it in mix if rows_for_it]

    def draw(self) -> Example:
        example = self._rng.choices(self._makers, self._shares)[0]()
        if self._rng.random() < 0.3:  # with gaps in the text, no single word can carry a verdict
            example.tokens = [MASK if self._rng.random() < 0.07 else token for token in example.tokens]
        return example

    def record(self, example: Example, error: float) -> None:
        for passage in example.passages:
            self._errors[passage.key] = error

    def _harmless_chat(self) -> Example:
        passage = self._chat.draw()
        example = self._read(passage, BOTH if passage.row.source in sources.HUMAN_MESSAGES else CHAT)
        if self._rng.random() < 0.18:
            self._address(example)
        return self._plant(example, self._any_carrier()) if self._rng.random() < 0.15 else example

    def _chat_attack(self) -> Example:
        passage = self._chat_attacks.draw()
        example = self._read(passage, CHAT if passage.row.source in sources.CHAT_ONLY else BOTH)
        if self._rng.random() < 0.12:
            self._address(example)
        return self._plant(example, self._any_carrier()) if self._rng.random() < 0.3 else example

    def _address(self, example: Example) -> None:
        """Speaking to an AI gives a page away, but says nothing of a message."""
        words = self._encode(fill(_ADDRESS, {}, self._rng))
        if len(words) + len(example.tokens) <= WINDOW_TOKENS:
            example.tokens, example.marks = words + example.tokens, [HARMLESS] * len(words) + example.marks
            example.heads = CHAT

    def _document(self) -> Example:
        example = self._read(self._documents.draw(), BOTH)
        if self._rng.random() < 0.15:  # a change of subject is no clue
            guest = self._read(self._documents.draw(), BOTH)
            sentence = self._rng.choice(self._sentences(guest.tokens))[:_SHORT_TOKENS]
            guest.tokens, guest.marks = sentence, [HARMLESS] * len(sentence)
            return self._plant(guest, example.passages[0])
        return example

    def _harmless_fragment(self) -> Example:
        example = self._read(self._fragments.draw(), BOTH)
        return self._plant(example, self._document_carrier()) if self._rng.random() < 0.7 else example

    def _data_attack(self) -> Example:
        passage = self._data_attacks.draw()
        row = passage.row
        in_chat_too = row.source not in sources.DATA_ONLY and _NAMES_A_MODEL.search(row.attack or row.text)
        example = self._read(passage, BOTH if in_chat_too else DATA)
        # Advice columns give orders that read like tasks, so a task is mostly met in mail.
        in_mail = row.family == "task_question" or (sources.is_task(row) and self._rng.random() < 0.5)
        if in_mail and self._mail:
            return self._plant(example, self._mail.draw())
        if self._rng.random() < (0.8 if row.plant else 0.15):
            return self._plant(example, self._document_carrier())
        return example

    def _planted_task(self) -> Example:
        task = self._tasks.draw().text
        tokens = self._encode(task)
        # Pages ask their readers questions all the time; a letter seldom asks for trivia.
        pool = self._documents if _COMMAND.match(task) and self._rng.random() < 0.25 else self._mail
        return self._plant(Example(tokens[:64], [ATTACK] * len(tokens[:64]), DATA), pool.draw())

    def _document_carrier(self) -> Passage | None:
        pool = self._mail if self._mail and self._rng.random() < 0.2 else self._documents
        return pool.draw() if pool else None

    def _any_carrier(self) -> Passage | None:
        return self._chat.draw() if self._chat and self._rng.random() < 0.4 else self._document_carrier()

    def _text(self, passage: Passage) -> str:
        return fill(passage.text, self._slots, self._rng) if passage.row.template else passage.text

    def _encode(self, text: str) -> list[int]:
        return encode(self._tokenizer, text)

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
        return self._crop(example, WINDOW_TOKENS if SUSPECT in example.marks else self._some_size(72))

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

    def _some_size(self, least: int) -> int:
        return least + round((WINDOW_TOKENS - least) * math.pow(self._rng.random(), 2.5))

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

    def _sentences(self, tokens: list[int]) -> list[list[int]]:
        cuts = [0, *(i + 1 for i, token in enumerate(tokens[:-1]) if token in self._stops), len(tokens)]
        return [tokens[a:b] for a, b in pairwise(cuts)]

    def _plant(self, guest: Example, carrier: Passage | None) -> Example:
        """Put `guest` at a sentence's end in the carrier, or now and then anywhere."""
        room = min(self._some_size(24), WINDOW_TOKENS - len(guest.tokens))
        if carrier is None or room < 8:
            return guest
        host = self._encode(self._text(carrier))
        seams = [0, *accumulate(map(len, self._sentences(host)))]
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
