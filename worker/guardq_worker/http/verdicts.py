"""`GET /verdicts`: the dashboard's list, its search and its page for one verdict, read from the trail."""

from collections.abc import Mapping
from itertools import islice
from typing import Any, Literal

from pydantic import BaseModel, Field

from guardq.verdict import Guard
from guardq_worker.monitoring.events import OUTCOMES, Event
from guardq_worker.monitoring.facts import facts_of, remedy_for
from guardq_worker.monitoring.lookup import find_events, search
from guardq_worker.monitoring.observer import Observer
from guardq_worker.monitoring.trail import Trail
from guardq_worker.text.terminal import printable

_PAGE_SIZE = 25
_MOST_ENTRIES_OF_AN_ID = 20
_ALL = (*OUTCOMES, "answer")


class VerdictQuery(BaseModel):
    id: str | None = Field(default=None, min_length=1, max_length=64)
    q: str = Field(default="", max_length=2000)
    guard: Guard | None = None
    outcome: Literal["all", "pass", "warn", "block", "wouldBlock", "failed", "answer"] | None = None
    page: int = Field(default=0, ge=0, le=100_000)
    # Pages after the first count back from here, so that new verdicts do not shift them.
    until: float | None = Field(default=None, ge=0, le=1e12)


def read_verdicts(observer: Observer, query: VerdictQuery) -> dict[str, Any]:
    if query.id:
        events = [event for event in find_events(observer, query.id) if event.verdict.id == query.id]
        entries = [
            {**_row(one), "facts": _printable(facts_of(one))} for one in events[:_MOST_ENTRIES_OF_AN_ID]
        ]
        remedy = remedy_for(events)
        return {"entries": entries, "remedy": remedy and _printable(remedy._asdict())}
    outcomes: tuple[str, ...]
    if query.outcome:
        outcomes = _ALL if query.outcome == "all" else (query.outcome,)
    else:  # an id is looked for among the passes too
        outcomes = _ALL if query.q.strip() else tuple(one for one in _ALL if one != "pass")
    trail, first = Trail(observer), query.page * _PAGE_SIZE
    found = search(trail, query.q, query.guard, outcomes, query.until)
    events = list(islice(found, first, first + _PAGE_SIZE + 1))
    return {
        "entries": list(map(_row, events[:_PAGE_SIZE])),
        "hasOlder": len(events) > _PAGE_SIZE,
        "until": query.until or (events[0].at if events else None),
    }


def _row(event: Event) -> dict[str, Any]:
    row: dict[str, Any] = _printable({**event.as_json(), "outcome": event.outcome})
    return row


def _printable(value: Any) -> Any:
    """A direction mark in a stranger's name could make the page read as something else."""
    if isinstance(value, Mapping):
        return {key: _printable(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_printable, value))
    return printable(value) if isinstance(value, str) else value
