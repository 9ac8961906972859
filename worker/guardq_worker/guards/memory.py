"""What the `flow` guard needs of the fleet's memory of conversations."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Protocol

KEPT_S = 7 * 24 * 3600  # after a conversation's last request
# For one conversation. Each share has its own room, so that no flood can crowd out the owner.
MAX_MARKS = 20_000
MAX_OWNER_MARKS = 5_000  # for the owner's words, and as many again for approvals
MAX_WORD_BYTES = 1_000_000  # for outside text, and as many again for the owner's


class Role(StrEnum):
    """How a value came into a conversation."""

    OWNER = "O"
    APPROVED = "A"
    FIELD = "F"  # a tool's own field
    OUTSIDE = "X"
    SENDER = "S"  # a mail's header, which its sender chose
    USED = "U"  # a call carried it


class Mark(NamedTuple):
    """The first time that a value came in one role."""

    text: int  # how many texts the conversation had by then
    source: str


@dataclass(frozen=True)
class Visit:
    """All that one request reads and writes. Values and words are keyed hashes."""

    address: str
    expected_texts: int
    source: str  # a tool's name, or empty
    marks: Sequence[tuple[Role, bytes]] = ()
    wanted: Sequence[bytes] = ()
    wants_words: bool = False
    text_id: bytes = b""  # given for a text, so that a job which runs twice counts once
    words: bytes = b""
    by_owner: bool = False


class Words(NamedTuple):
    """The words of one text."""

    role: Role
    mark: Mark
    hashes: bytes


@dataclass(frozen=True)
class Recalled:
    """The memory as it was before the visit."""

    marks: Sequence[dict[Role, Mark]]  # for each wanted value
    words: Sequence[Words]  # oldest first
    lost: bool
    marks_overflowed: bool
    words_overflowed: bool


class MemoryStore(Protocol):
    """Keyed hashes, by conversation."""

    def visit(self, visit: Visit) -> Recalled:
        """One atomic step. Raises CannotJudge."""
