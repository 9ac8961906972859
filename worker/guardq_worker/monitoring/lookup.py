"""Finding one verdict in the trail."""

import re

from guardq_worker.errors import UsageError
from guardq_worker.monitoring.events import Event
from guardq_worker.monitoring.observer import Observer
from guardq_worker.monitoring.trail import Trail


def id_in(given: str) -> str:
    """From an id, its start, or a whole block notice."""
    whole = re.search(r"(?<![0-9A-Za-z_-])[0-9a-f]{32}(?![0-9A-Za-z_-])", given)
    if start := whole[0] if whole else given.strip(" \t\r\n().,"):
        return start
    raise UsageError("The id is empty.")


def find_events(observer: Observer, start: str) -> list[Event]:
    """Every entry whose id begins so, oldest first. One that both of the workers' streams hold comes once."""
    found = Trail(observer).earlier(holding=start)
    return [event for event in found if event.verdict.id.startswith(start)][::-1]
