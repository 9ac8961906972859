"""Tables and audit entries on the terminal. Every cell is made printable here."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from guardq.verdict import Reason
from guardq_worker.errors import UsageError
from guardq_worker.monitoring.events import Event
from guardq_worker.text.terminal import printable

OUTCOME_STYLES = {"pass": "green", "warn": "yellow", "block": "bold red", "failed": "magenta"}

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
    cells = (
        verdict.id[:_ID_CHARS],
        verdict.action,
        score,
        verdict.reason,
        verdict.guard,
        f"{verdict.ms:.0f}",
    )
    mark = " (monitor)" if entry.mode == "monitor" else ""
    line = Text(printable(_EVENT_ROW.format(when, *cells, sender + mark)))
    line.highlight_regex(rf"(?<=^.{{30}}){verdict.action}", OUTCOME_STYLES[event.outcome])
    _CONSOLE.print(line)
    if verdict.reason not in (Reason.CLEAN, Reason.SKIPPED, Reason.INJECTION):
        say(f"{'':16}{verdict.detail}", "dim")
    if entry.excerpt:
        say(f"{'':16}> {entry.excerpt}", "dim")


def explain_event(event: Event) -> None:
    verdict, entry = event.verdict, event.entry
    limits = (("warn", entry.warn_at), ("block", entry.block_at))
    unenforced = " (monitor mode: not enforced)" if entry.mode == "monitor" else ""
    facts = {
        "id": verdict.id,
        "time": datetime.fromtimestamp(event.at).astimezone().isoformat(" ", "seconds"),
        "action": f"{verdict.action}{unenforced}",
        "reason": f"{verdict.reason}: {verdict.detail}",
        "guard": verdict.guard,
        "detector": verdict.detector,
        "score": None if verdict.score is None else f"{verdict.score:.4f}",
        "thresholds": ", ".join(f"{name} at {at:g}" for name, at in limits if at is not None),
        "worst part": verdict.span and "characters {:,} to {:,}".format(*verdict.span),
        "excerpt": entry.excerpt,
        "gateway": entry.gateway,
        "agent": entry.agent_id,
        "took": f"{verdict.ms:g} ms",
        "written by": "a worker" if event.source == "worker" else "an adapter, on its own word",
    }
    for name, value in facts.items():
        if value:
            say(f"{name:12}{value}", OUTCOME_STYLES[event.outcome] if name == "action" else "")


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
