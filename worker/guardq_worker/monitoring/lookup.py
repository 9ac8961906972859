"""Finding verdicts in the trail."""

import json
import re
from collections.abc import Collection, Iterator

from guardq.verdict import Guard
from guardq_worker.errors import UsageError
from guardq_worker.monitoring.events import Event
from guardq_worker.monitoring.observer import Observer
from guardq_worker.monitoring.trail import Trail

_WHOLE_ID = re.compile(r"(?<![0-9A-Za-z])[0-9a-f]{32}(?![0-9A-Za-z])")
_AROUND_AN_ID = " \t\r\n().,"
# As workers write them. Inside a string the quotes are escaped, so no text can imitate it.
_CLEAN_PASS = re.compile(rb'"reason":"(?:clean|skipped)"')


def id_in(given: str) -> str:
    """From an id, its start, or a whole block notice."""
    whole = _WHOLE_ID.search(given)
    if start := whole[0] if whole else given.strip(_AROUND_AN_ID):
        return start
    raise UsageError("The id is empty.")


def find_events(observer: Observer, start: str) -> list[Event]:
    """Every entry whose id begins so, oldest first. One that both of the workers' streams hold comes once."""
    needle = json.dumps(start, ensure_ascii=False)[1:-1].encode(errors="replace")
    found = Trail(observer).earlier(worth_reading=lambda raw: needle in raw)
    return [event for event in found if event.verdict.id.startswith(start)][::-1]


def search(
    trail: Trail, words: str, guard: Guard | None, outcomes: Collection[str], until: float | None
) -> Iterator[Event]:
    """Newest first. `words` are an id, its start or a notice, or else part of a name in the entry."""
    start = id_in(words) if words.strip(_AROUND_AN_ID) else None
    part = words.strip().casefold()

    def has_the_words(event: Event) -> bool:
        entry = event.entry
        names = (entry.gateway, entry.agent_id or "", *event.context.values(), *event.rules)
        return bool(start and event.verdict.id.startswith(start)) or any(
            part in one.casefold() for one in names
        )

    def worth_reading(raw: bytes) -> bool:
        return "pass" in outcomes or not _CLEAN_PASS.search(raw)

    return (
        event
        for event in trail.earlier(until=until, worth_reading=worth_reading)
        if event.outcome in outcomes and guard in (None, event.verdict.guard) and has_the_words(event)
    )
