"""What the worker needs of a detector."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Protocol, runtime_checkable

from guardq_worker.part_size import PartSize


class Surface(StrEnum):
    CHAT = "chat"  # a message to an agent, where an instruction is normal
    DATA = "data"  # something that an agent reads, where an instruction to it is an attack


class LocalDetector(Protocol):
    """A model on this machine's CPU. `score` may be called from any thread, one at a time."""

    @property
    def name(self) -> str:
        """Shown in each verdict."""

    @property
    def fingerprint(self) -> str:
        """Changes with anything that changes a score, and is the same on every machine."""

    @property
    def part_size(self) -> PartSize: ...

    @property
    def slice_chars(self) -> int:
        """How much text to give one call: enough to batch well, little enough to keep nobody waiting."""

    def score(self, parts: Sequence[str], surface: Surface) -> list[float]:
        """The score of each part's worst window. Nothing is cut off, and no part affects another."""


@runtime_checkable
class TokenDetector(LocalDetector, Protocol):
    """A local model that scores every token, and so can tell where an attack stands."""

    def locate(self, part: str, surface: Surface) -> list[tuple[int, int, float]]:
        """The start and end in `part` of each run of a few tokens, and its score, in order of start.

        Runs overlap, and the highest score is the one that `score` gives. A part with no tokens has none.
        """


class RemoteDetector(Protocol):
    """A service. Its coroutines all run on one event loop, many at once."""

    @property
    def name(self) -> str: ...

    @property
    def fingerprint(self) -> str: ...

    @property
    def cost_usd(self) -> float:
        """What this process has spent so far."""

    async def prove(self) -> None:
        """Raises SetupError unless the service will take work. May cost a few short calls."""

    async def score(self, part: str, surface: Surface, deadline: float) -> float:
        """Returns or raises CannotJudge by `deadline`, a time.monotonic() value."""

    async def close(self) -> None: ...
