"""What one check found."""

from dataclasses import dataclass
from typing import Literal

Level = Literal["ok", "skip", "warn", "fail"]


@dataclass(frozen=True)
class Finding:
    """Neither the message nor the fix holds a secret."""

    check: str
    level: Level
    message: str
    fix: str | None = None

    def __post_init__(self) -> None:
        if self.level in ("warn", "fail") and not self.fix:
            raise ValueError(f"A finding on {self.check} has no fix.")
