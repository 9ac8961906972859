"""What a detector asks of the code that splits text for it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PartSize:
    """How long text is split into parts, the unit of caching and of fan-out."""

    target_chars: int  # the usual length
    max_chars: int  # never exceeded, overlap included
    overlap_chars: int  # the most that is repeated between two parts
