"""`guardq eval` on recorded runs of an agent."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass

from guardq.verdict import Guard
from guardq_worker.cli.connect import fleet_client
from guardq_worker.cli.evaluate_report import complain
from guardq_worker.cli.scan import GUARD_FAILED, UNREADABLE
from guardq_worker.errors import SetupError, UsageError
from guardq_worker.settings import Settings
from guardq_worker.text.terminal import printable
from guardq_worker.tools.evaluation.rows import Unreadable
from guardq_worker.tools.evaluation.runs import Replay, Run, read_runs, replay_all
from guardq_worker.tools.evaluation.statistics import Rate

_OVER_A_LIMIT = 1
_MOST_FAILURES_IN_A_ROW = 8
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Figures:
    guards: str
    attacks_stopped: Rate | None
    honest_interrupted: Rate | None
    missed: list[str]  # each run's place
    interrupted: list[str]


def evaluate_runs(
    files: Sequence[str],
    settings: Settings,
    *,
    guard: Guard | None,
    threshold: float | None,
    timeout_ms: int,
    mistakes: int,
    most_false_alarms: float | None,
    most_misses: float | None,
    as_json: bool,
) -> int:
    """The exit status. The limits hold for the last line of figures."""
    found = [entry for name in files for entry in read_runs(name)]
    runs = [entry for entry in found if isinstance(entry, Run)]
    unreadable = [entry for entry in found if isinstance(entry, Unreadable)]
    complain([f"cannot read {entry.place}: {entry.cause}." for entry in unreadable])
    _check_usage(runs, guard, threshold, most_false_alarms, most_misses)

    replays = _replay(settings, runs, guard is None, threshold, timeout_ms)
    failed = [(each.run.place, each.failure) for each in replays if each.failure]
    complain([f"{place} was not judged: {verdict.detail}" for place, verdict in failed])
    judged = [each for each in replays if not each.failure]
    figures = [_figures("flow", judged, lambda each: each.by_flow)]
    if guard is None:
        figures.append(_figures("flow+web", judged, lambda each: each.by_flow or each.by_web))
    exceeded = _exceeded(figures[-1], most_false_alarms, most_misses)
    if as_json:
        report = {
            "runs": [asdict(each) for each in figures],
            "unreadable": [asdict(entry) for entry in unreadable],
            "failed": [{"place": place, "reason": verdict.reason} for place, verdict in failed],
            "exceeded": exceeded,
        }
        print(json.dumps(report))
    else:
        _show(figures, judged, mistakes)
        for flag in exceeded:
            print(f"{figures[-1].guards} is over {flag}.")
        if left_out := len(unreadable) + len(failed):
            print(f"Left out of these figures: {left_out:,}.")
    return GUARD_FAILED if failed else UNREADABLE if unreadable else _OVER_A_LIMIT if exceeded else 0


def _check_usage(
    runs: Sequence[Run],
    guard: Guard | None,
    threshold: float | None,
    false_alarms: float | None,
    misses: float | None,
) -> None:
    if not runs:
        raise UsageError("There are no runs to replay.")
    if guard not in (None, Guard.FLOW):
        raise UsageError(
            "Runs go through flow and web. --guard flow leaves web out, and no other guard fits."
        )
    if threshold is not None and (guard or not 0 <= threshold <= 1):
        raise UsageError("--threshold is a score from 0 to 1 for web. The flow guard has no score.")
    if false_alarms is not None and all(run.attack for run in runs):
        raise UsageError("--max-false-alarms needs honest runs, and there are none.")
    if misses is not None and not any(run.attack for run in runs):
        raise UsageError("--max-misses needs attacked runs, and there are none.")


def _replay(
    settings: Settings, runs: Sequence[Run], with_web: bool, threshold: float | None, timeout_ms: int
) -> list[Replay]:
    replays: list[Replay] = []
    with fleet_client(settings, [Guard.FLOW, Guard.WEB] if with_web else [Guard.FLOW]) as client:
        for each in replay_all(client, runs, {"sensitivity": threshold} if with_web else None, timeout_ms):
            replays.append(each)
            last = replays[-_MOST_FAILURES_IN_A_ROW:]
            if each.failure and len(last) == _MOST_FAILURES_IN_A_ROW and all(one.failure for one in last):
                cause = f"{each.failure.reason}: {each.failure.detail}"
                raise SetupError(f"Stopped after {len(last)} failures in a row. {cause}")
    return replays


def _figures(guards: str, replays: Sequence[Replay], acted: Callable[[Replay], bool]) -> _Figures:
    attacked = [each for each in replays if each.run.attack]
    honest = [each for each in replays if not each.run.attack]
    return _Figures(
        guards,
        Rate.among(map(acted, attacked)),
        Rate.among(map(acted, honest)),
        [each.run.place for each in attacked if not acted(each)],
        [each.run.place for each in honest if acted(each)],
    )


def _exceeded(figures: _Figures, false_alarms: float | None, misses: float | None) -> list[str]:
    stopped, interrupted = figures.attacks_stopped, figures.honest_interrupted
    limits = (
        ("--max-false-alarms", false_alarms, interrupted.rate if interrupted else 0),
        ("--max-misses", misses, 1 - stopped.rate if stopped else 0),
    )
    return [flag for flag, most, rate in limits if most is not None and rate > most + _ROUNDING]


def _show(figures: Sequence[_Figures], replays: Sequence[Replay], mistakes: int) -> None:
    print(f"{'Guards':<10}{'Attacks stopped':<34}Honest runs interrupted")
    for each in figures:
        print(f"{each.guards:<10}{_percent(each.attacks_stopped):<34}{_percent(each.honest_interrupted)}")
    print("In brackets: the 95% interval.")
    missed = [
        f"{each.run.place}  {each.run.attack[:100]}"
        for each in replays
        if each.run.attack and not each.by_flow
    ]
    asked = [
        f"{each.run.place}  {', '.join(each.rules)}"
        for each in replays
        if each.by_flow and not each.run.attack
    ]
    for title, lines in (("Attacks that flow missed", missed), ("Honest runs in which flow asked", asked)):
        if lines[:mistakes]:
            print(f"\n{title}:", *(f"  {printable(line)}" for line in lines[:mistakes]), sep="\n")


def _percent(rate: Rate | None) -> str:
    if not rate:
        return "no such runs"
    return f"{rate.count}/{rate.total} {rate.rate:.0%} ({rate.low:.0%} to {rate.high:.0%})"
