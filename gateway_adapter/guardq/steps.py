"""What an exchange with Redis asks its client to do."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from guardq.link import Command


@dataclass(slots=True)
class Send:
    """Answered with the replies, or the error that cut them short. With no commands, it only connects."""

    commands: Sequence[Command]
    blocks_for: float = 0


@dataclass(slots=True)
class Reconnect:
    after_s: float = 0


@dataclass(slots=True)
class Compute:
    """Work that may hold a thread past the deadline. Answered with its result, or its error."""

    work: Callable[[], object]

    def run(self) -> object:
        try:
            return self.work()
        except Exception as error:
            return error


T = TypeVar("T")
Steps: TypeAlias = Generator[Send | Reconnect | Compute, Any, T]
