"""A parsed script: its words, its simple commands and their structure."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from guardq_worker.shell.grammar import Group


class Text(NamedTuple):
    text: str
    quoted: bool


class Variable(NamedTuple):
    name: str
    quoted: bool
    default: "tuple[Part, ...] | None" = None
    subscript: str = ""
    edit: str = ""  # such as `%.txt` in `${name%.txt}`


class Array(NamedTuple):
    words: "tuple[Word, ...]"


class Substitution(NamedTuple):
    tree: "Tree"
    quoted: bool
    opener: str  # "$", "<" or ">"


class Computed(NamedTuple):
    """A value that is not worked out here, such as a sum. Substitutions inside it still run."""

    parts: "tuple[Part, ...]"


Part: TypeAlias = Text | Variable | Substitution | Computed | Array
Word: TypeAlias = str | tuple[Part, ...]  # a string needs no expanding


@dataclass(slots=True)
class Redirect:
    operator: str
    target: Word  # a here-document's body, once its lines have been reached
    descriptor: str | None


@dataclass(slots=True)
class Simple:
    """What fills a slot: a command, the head of a loop, a function's name or a block's redirects."""

    words: list[Word] = field(default_factory=list)
    redirects: list[Redirect] = field(default_factory=list)
    before: str = ""  # the operators on either side
    after: str = ""
    text: str = ""  # as it was typed


class Tree(NamedTuple):
    shape: Group
    slots: list[Simple]
