"""Each guard's reader, imported only by a worker that serves it."""

from importlib import import_module

from guardq.verdict import RULE_GUARDS, Guard
from guardq_worker.detectors.base import Surface
from guardq_worker.guards.base import Reader


def reader_for(guard: Guard) -> Reader:
    """`read_NAME`, in the module or folder of the guard's name."""
    folder = "rules." if guard in RULE_GUARDS else ""
    reader: Reader = getattr(import_module(f"guardq_worker.guards.{folder}{guard}"), f"read_{guard}")
    return reader


def surface_of(guard: Guard) -> Surface:
    """Agents give each other tasks, so what `sessions_send` carries is judged as chat."""
    return Surface.DATA if guard is Guard.WEB else Surface.CHAT
