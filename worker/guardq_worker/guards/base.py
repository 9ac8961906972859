"""What a guard makes of a request."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from guardq.cuts import Cut
from guardq.request import Request
from guardq.verdict import Breach, Reason
from guardq_worker.guards.memory import MemoryStore


@dataclass(frozen=True)
class Ruling:
    """An answer that needs no detector."""

    reason: Reason
    detail: str
    paths: tuple[str, ...] = ()  # see Verdict.paths
    breaches: tuple[Breach, ...] = ()
    ask: bool = False
    cuts: tuple[Cut, ...] = ()


@dataclass(frozen=True)
class Texts:
    """Everything that must be scored. The worst part decides."""

    texts: tuple[str, ...] = field(repr=False)
    note: str | None = None  # logged, and the verdict's detail if it passes


@dataclass(frozen=True)
class Pending:
    """Work that waits on the network. It runs on the worker's event loop, and ends at the deadline."""

    finish: Callable[[], Awaitable[Ruling | Texts]]


@dataclass(frozen=True)
class NeedsMemory:
    """Work on what the fleet remembers of a conversation."""

    finish: Callable[[MemoryStore], Ruling]


Reading: TypeAlias = Ruling | Texts | Pending | NeedsMemory

# Quick, and free of I/O. Raises CannotJudge.
Reader: TypeAlias = Callable[[Request], Reading]
