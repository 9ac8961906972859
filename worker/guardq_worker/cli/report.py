"""Verdicts on the terminal, a line each as they come."""

import json
import sys
from collections import defaultdict

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.text import Text

from guardq.cuts import Cut
from guardq.verdict import Action, Reason, Verdict
from guardq_worker.cli.inputs import Item
from guardq_worker.openclaw.payloads import walk
from guardq_worker.text.terminal import printable

ACTION_STYLES = {Action.PASS: "green", Action.WARN: "yellow", Action.BLOCK: "bold red"}

_LABEL_CELLS = 70


class Table:
    def __init__(self, *, stderr: bool = False) -> None:
        self._console = Console(stderr=stderr, highlight=False, soft_wrap=True)
        self._headed = False

    def add(self, item: Item, verdict: Verdict) -> None:
        if not self._headed:
            self._headed = True
            self._console.print(
                Text(_row("ACTION", "SCORE", "REASON", "GUARD", "DETECTOR", "MS", "INPUT"), "bold")
            )
        score = "-" if verdict.score is None else f"{verdict.score:.2f}"
        cells = (verdict.action, score, verdict.reason, verdict.guard, printable(verdict.detector or "-"))
        line = Text(_row(*cells, f"{verdict.ms:.0f}", _shortened(item.label)))
        line.stylize(ACTION_STYLES[verdict.action], 0, len(verdict.action))
        self._console.print(line)
        if verdict.reason not in (Reason.CLEAN, Reason.INJECTION):
            self._console.print(Text(f"        {printable(verdict.detail)}", "dim"))


class JsonLines:
    def add(self, item: Item, verdict: Verdict) -> None:
        print(json.dumps(verdict.model_dump(mode="json")), flush=True)


class Cleaned:
    """What may be delivered goes to standard output, and the verdicts to standard error."""

    def __init__(self, *, ends_lines: bool) -> None:
        self._table = Table(stderr=True)
        self._console = Console(highlight=False, soft_wrap=True)
        self._ends_lines = ends_lines

    def add(self, item: Item, verdict: Verdict) -> None:
        self._table.add(item, verdict)
        payload = verdict.cleaned if verdict.blocked else item.payload
        if payload is None:
            if verdict.reason is Reason.INJECTION:
                print("        Nothing of it can be delivered.", file=sys.stderr)
        elif isinstance(payload, dict) and payload.keys() == {"url"}:
            pass  # a worker never hands over a page that it fetched
        elif sys.stdout.isatty():
            self._show(item.payload, verdict.cuts)
        else:
            text = _as_text(payload)
            end = "\n" if self._ends_lines and not text.endswith("\n") else ""
            sys.stdout.buffer.write((text + end).encode(errors="backslashreplace"))
            sys.stdout.buffer.flush()

    def _show(self, payload: object, cuts: tuple[Cut, ...]) -> None:
        by_path = defaultdict(list)
        for cut in cuts:
            by_path[cut.path].append(cut)
        strings = {
            leaf.text: by_path[leaf.path]
            for leaf in walk(payload)
            if not leaf.is_key and leaf.path in by_path
        }
        for text, own in (strings or {_as_text(payload): []}).items():
            shown, at = Text(), 0
            for cut in own:
                shown.append(_printable_lines(text[at : cut.start]))
                removed = _printable_lines(text[cut.start : cut.end])
                shown.append(removed if self._is_coloured else f"[-{removed}-]", "red strike")
                at = cut.end
            self._console.print(shown.append(_printable_lines(text[at:].removesuffix("\n"))))

    @property
    def _is_coloured(self) -> bool:
        return bool(self._console.color_system) and not self._console.no_color


def _as_text(payload: object) -> str:
    """A text or a page as it stands, and an event as a line of JSON."""
    if isinstance(payload, dict) and len(payload) == 1:
        payload = payload.get("text", payload.get("html", payload))
    return payload if isinstance(payload, str) else json.dumps(payload, ensure_ascii=False) + "\n"


def _printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.replace("\r\n", "\n").replace("\t", "    ").split("\n")))


def _row(action: str, score: str, reason: str, guard: str, detector: str, ms: str, label: str) -> str:
    return f"{action:6}  {score:>5}  {reason:11}  {guard:7}  {detector:8}  {ms:>5}  {label}"


def _shortened(label: str) -> str:
    shown = printable(label[: 4 * _LABEL_CELLS])
    return shown if cell_len(shown) <= _LABEL_CELLS else set_cell_size(shown, _LABEL_CELLS - 3) + "..."
