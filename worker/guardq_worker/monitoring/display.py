"""Tables and audit entries on the terminal. Every cell is made printable here."""

import json
import re
from collections.abc import Iterable, Sequence
from datetime import datetime

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from guardq.verdict import Reason
from guardq_worker.errors import UsageError
from guardq_worker.monitoring.events import Event
from guardq_worker.monitoring.facts import facts_of
from guardq_worker.text.terminal import printable

OUTCOME_STYLES = {
    "pass": "green",
    "warn": "yellow",
    "block": "bold red",
    "wouldBlock": "red",
    "failed": "magenta",
    "answer": "cyan",
}

_UNIT_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}
_CONSOLE = Console(highlight=False, soft_wrap=True)
_ID_CHARS = 12
_EVENT_ROW = "{:14}  {:12}  {:6}  {:>5}  {:11}  {:7}  {:>5}  {}"


def say(text: str = "", style: str = "") -> None:
    _CONSOLE.print(Text(printable(text), style))


def print_table(head: Sequence[str], rows: Iterable[Sequence[object]], *, left: int) -> None:
    """The first `left` columns are words, and the rest are numbers. Nothing is cut to fit."""
    lines = [head, *(["-" if cell is None else printable(str(cell)) for cell in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [cell + pads[at] if at < left else pads[at] + cell for at, cell in enumerate(line)]
        say("  ".join(cells).rstrip(), "bold" if line is head else "")


def print_event_head() -> None:
    say(_EVENT_ROW.format("TIME", "ID", "ACTION", "SCORE", "REASON", "GUARD", "MS", "GATEWAY/AGENT"), "bold")


def print_event(event: Event) -> None:
    verdict, entry = event.verdict, event.entry
    when = f"{datetime.fromtimestamp(event.at):%m-%d %H:%M:%S}"
    score = "-" if verdict.score is None else f"{verdict.score:.2f}"
    sender = "/".join(filter(None, (entry.gateway or "-", entry.agent_id)))
    action, reason = ("answer", entry.answer) if entry.answer else (verdict.action, verdict.reason)
    cells = (verdict.id[:_ID_CHARS], action, score, reason, verdict.guard, f"{verdict.ms:.0f}")
    mark = " (monitor)" if entry.mode == "monitor" else ""
    line = Text(printable(_EVENT_ROW.format(when, *cells, sender + mark)))
    line.highlight_regex(rf"(?<=^.{{30}}){action}", OUTCOME_STYLES[event.outcome])
    _CONSOLE.print(line)
    if entry.answer:
        return
    if names := [*event.context.items(), *(("rule", rule) for rule in event.rules)]:
        say(" " * 16 + " ".join(f"{kind}={_as_one_word(name)}" for kind, name in names), "dim")
    if verdict.reason not in (Reason.CLEAN, Reason.SKIPPED, Reason.INJECTION):
        say(f"{'':16}{verdict.detail}", "dim")
    if entry.excerpt:
        say(f"{'':16}> {entry.excerpt}", "dim")


def _as_one_word(name: str) -> str:
    """So that a sender's name cannot pose as a second field."""
    return name if re.fullmatch(r"[\w.:@/+-]+", name) else json.dumps(name, ensure_ascii=False)


def explain_event(event: Event) -> None:
    when = datetime.fromtimestamp(event.at).astimezone().isoformat(" ", "seconds")
    for name, value in {"id": event.verdict.id, "time": when, **facts_of(event)}.items():
        say(f"{name:12}{value}", OUTCOME_STYLES[event.outcome] if name in ("action", "answer") else "")


def parse_duration(text: str) -> float:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([smhd]?)", text.strip().lower())
    if not match or not float(match[1]):
        raise UsageError(f"{text!r} is not a length of time. Write one like 90s, 15m, 2h or 1d.")
    return float(match[1]) * _UNIT_SECONDS[match[2]]


def spell_duration(seconds: float) -> str:
    for unit, size in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
