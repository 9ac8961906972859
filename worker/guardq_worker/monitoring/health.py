"""What an operator should be told about the workers. `status`, `doctor` and the dashboard say the same."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from guardq.verdict import Guard
from guardq_worker.monitoring.fleet_state import FleetState, WorkerEntry

Aspect = Literal["policy", "detector", "version"]

_FIXES: dict[Aspect, str] = {
    "policy": "Give each the same GUARDQ_POLICY_FILE, policy key and allowed_phrases.",
    "detector": "Start each with the same --model and detector settings.",
    "version": "Finish the upgrade.",
}
ASPECTS = tuple(_FIXES)
_FINGERPRINT_CHARS = 8
_MOST_NAMES = 3


@dataclass(frozen=True)
class Concern:
    kind: Aspect | Literal["policy_error", "suspended", "no_trail"]
    guards: tuple[Guard, ...]
    message: str
    fix: str


def concerns_about(fleet: FleetState) -> list[Concern]:
    workers = fleet.workers
    return [*_broken_policies(workers), *_differences(workers), *_suspended(workers), *_silent(workers)]


def _differences(workers: Sequence[WorkerEntry]) -> Iterator[Concern]:
    for aspect in ASPECTS:
        guards_by_split: defaultdict[str, list[Guard]] = defaultdict(list)
        for guard in Guard:
            groups = _grouped([one for one in workers if guard in one.detectors], guard, aspect)
            if len(groups) > 1:
                split = "; ".join(f"{value} on {_names(its)}" for value, its in sorted(groups.items()))
                guards_by_split[split].append(guard)
        for split, guards in guards_by_split.items():
            message = f"The workers of {', '.join(guards)} differ in {aspect}: {split}."
            yield Concern(aspect, tuple(guards), message, _FIXES[aspect])


def _grouped(workers: Sequence[WorkerEntry], guard: Guard, aspect: Aspect) -> dict[str, list[WorkerEntry]]:
    # An older worker gives no fingerprint, so it is compared by its detector's name alone.
    prints = {(one.detectors[guard], one.fingerprints[guard]) for one in workers if guard in one.fingerprints}
    names_tell = len({name for name, _ in prints}) == len(prints)
    shorten = _shortener([*(one.policy for one in workers), *(its for _, its in prints)])
    groups = defaultdict(list)
    for one in workers:
        if aspect == "policy":
            value = shorten[one.policy] or "none"
        elif aspect == "version":
            value = one.version or "an older one"
        elif names_tell or guard not in one.fingerprints:
            value = one.detectors[guard]
        else:
            value = f"{one.detectors[guard]} ({shorten[one.fingerprints[guard]]})"
        groups[value].append(one)
    return groups


def _shortener(fingerprints: Sequence[str]) -> dict[str, str]:
    """Each to its start, unless two begin alike."""
    starts = {whole: whole[:_FINGERPRINT_CHARS] for whole in fingerprints}
    return starts if len(set(starts.values())) == len(starts) else {whole: whole for whole in starts}


def _broken_policies(workers: Sequence[WorkerEntry]) -> Iterator[Concern]:
    for error in sorted({one.policy_error for one in workers} - {""}):
        broken = [one for one in workers if one.policy_error == error]
        message = f"The policy file is broken on {_names(broken)}, where the last good one holds: {error}"
        yield Concern("policy_error", _guards(broken), message, "Mend it, and run `guardq policy check`.")


def _suspended(workers: Sequence[WorkerEntry]) -> Iterator[Concern]:
    if idle := [one for one in workers if one.state == "suspended"]:
        message = f"Suspended, and taking no jobs: {_names(idle)}."
        yield Concern("suspended", _guards(idle), message, "Run `rq resume`.")


def _silent(workers: Sequence[WorkerEntry]) -> Iterator[Concern]:
    if silent := [one for one in workers if not one.keeps_trail]:
        message = (
            f"The audit trail is off (audit_length = 0) on {_names(silent)}, whose verdicts are not counted."
        )
        yield Concern("no_trail", _guards(silent), message, "Raise audit_length to see them.")


def _guards(workers: Sequence[WorkerEntry]) -> tuple[Guard, ...]:
    return tuple(guard for guard in Guard if any(guard in one.detectors for one in workers))


def _names(workers: Sequence[WorkerEntry]) -> str:
    more = len(workers) - _MOST_NAMES
    return ", ".join(one.name for one in workers[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
