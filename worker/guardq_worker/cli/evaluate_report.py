"""What `guardq eval` prints and saves."""

import json
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from rich.console import Console

from guardq_worker.errors import UsageError
from guardq_worker.text.terminal import printable
from guardq_worker.tools.evaluation.display import show, show_differences, show_limit
from guardq_worker.tools.evaluation.gate import Difference, Limit
from guardq_worker.tools.evaluation.plots import svg_plot
from guardq_worker.tools.evaluation.rows import Unreadable
from guardq_worker.tools.evaluation.summary import Summary
from guardq_worker.tools.evaluation.trial import Outcome

_MOST_COMPLAINTS = 20


def complain(complaints: Sequence[str]) -> None:
    for complaint in complaints[:_MOST_COMPLAINTS]:
        print(printable(f"guardq: {complaint}"), file=sys.stderr)
    if len(complaints) > _MOST_COMPLAINTS:
        print(f"guardq: and {len(complaints) - _MOST_COMPLAINTS:,} more; --json lists them.", file=sys.stderr)


def report(
    summaries: Sequence[Summary],
    unreadable: Sequence[Unreadable],
    failed: Sequence[Outcome],
    limits: Sequence[Limit],
    differences: Sequence[Difference] | None,
    *,
    as_json: bool,
) -> None:
    complain([f"{each.row.place} was not judged: {each.verdict.detail}" for each in failed])
    if as_json:
        found = {
            "guards": [asdict(summary) for summary in summaries],
            "unreadable": [asdict(entry) for entry in unreadable],
            "failed": [{"place": each.row.place, "reason": each.verdict.reason} for each in failed],
            "limits": [asdict(limit) for limit in limits],
            "differences": None if differences is None else [asdict(each) for each in differences],
        }
        print(json.dumps(found))
        return
    console = Console(highlight=False)
    for summary in summaries:
        show(summary, console)
    if differences is not None:
        show_differences(differences, console)
    for limit in limits:
        show_limit(limit, console)
    left_out = Counter(["unreadable"] * len(unreadable) + [each.verdict.reason for each in failed])
    if left_out:
        print(f"Left out of these figures: {', '.join(f'{n:,} {why}' for why, n in left_out.items())}.")


def save_plot(summaries: Sequence[Summary], path: Path) -> None:
    drawable = [summary for summary in summaries if summary.curve]
    if not drawable:
        raise UsageError("No plot was saved: it needs both attacks and ordinary text on one guard.")
    try:
        path.write_text(svg_plot(drawable), encoding="utf-8")
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}.") from None
