"""The workers of guardq: queue, guard, detector, verdict."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """`Worker` is imported when RQ asks for it, so that no other command pays for loading it."""
    if name == "Worker":
        return import_module(f"{__name__}.worker.rq_worker").Worker
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
