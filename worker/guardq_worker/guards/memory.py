"""What the `flow` guard needs of the fleet's memory of conversations."""

from typing import Protocol


class MemoryStore(Protocol):
    """Keyed hashes, by conversation."""
