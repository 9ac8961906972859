"""One thread that watches the fleet, so that no number of probes, scrapes and dashboards loads Redis."""

import logging
import threading
import time
from collections.abc import Sequence
from typing import Any

from guardq.verdict import Guard
from guardq_worker.http.history import SPAN_S, STEP_S, History, histogram
from guardq_worker.http.metrics import Metrics
from guardq_worker.logs import event
from guardq_worker.monitoring.fleet_state import FleetState, count_listeners, read_fleet_state, why_no_jobs
from guardq_worker.monitoring.observer import CannotObserve, MayNotRead, Observer
from guardq_worker.monitoring.status import describe
from guardq_worker.monitoring.tally import Tally
from guardq_worker.monitoring.trail import Trail

_POLL_S = 0.25
_READ_WORKERS_EVERY_S = 0.5
_STALE_S = 1.5
# Redis lets an open connection go on after its password has changed, and only a new one shows that.
_RECONNECT_EVERY_S = 5.0
_ASK_FOR_RIGHTS_EVERY_S = 30.0


class Monitor:
    def __init__(self, observer: Observer, metrics: Metrics) -> None:
        self._observer = observer
        self._metrics = metrics
        self._lock = threading.Lock()  # guards the history
        self._history = History()
        self._trail: Trail | None = None
        self._fleet_state: FleetState | None = None
        self._workers: dict[Guard, int] | None = None  # None: Redis does not answer
        self._problem: CannotObserve | None = None
        self._why_no_jobs: str | None = None
        self._next_fleet_state = 0.0
        self._next_reading = 0.0
        self._next_reconnection = 0.0
        self._revision = 0
        self._once_served: set[Guard] = set()
        self._seen = {"passes": 0, "others": 0}  # tells the dashboard when its list has changed
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="monitor", daemon=True)

    def start(self) -> None:
        """Returns after a first look, so that no answer is a guess."""
        self._look()
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._observer.redis.close()

    def why_not_ready(self, needed: Sequence[Guard]) -> str | None:
        workers = self._workers
        if workers is None:
            return "Redis cannot be used."
        if self._why_no_jobs:
            return self._why_no_jobs
        idle = [guard for guard in needed if not workers[guard]]
        if idle:
            return f"No worker serves: {', '.join(idle)}."
        entries = self._fleet_state.workers if self._fleet_state and not self._problem else ()
        suspended = entries and all(one.state == "suspended" for one in entries)
        return "The workers are suspended." if suspended else None

    def revision(self) -> int | None:
        """Goes up when a policy, a detector or a version comes or goes. None while that cannot be seen."""
        fresh = time.monotonic() < self._next_fleet_state + _STALE_S
        return self._revision if fresh and not self._problem else None

    def overview(self, guard: Guard | None, window_s: int, needed: Sequence[Guard]) -> dict[str, Any]:
        fleet_state, trail, problem = self._fleet_state, self._trail, self._problem
        if problem or not fleet_state or not trail:
            raise problem or CannotObserve("The fleet has not been read yet.", "Try again.")
        guards, now = [guard] if guard else list(Guard), trail.now
        since = (now - window_s) // STEP_S * STEP_S
        with self._lock:
            tallies = self._history.tallies(since)
            timeline = self._history.timeline(guards, since, now)
            blocks = self._history.recent_blocks(guards)
        seconds = max(now - max(since, trail.whole_since), 0.001)
        chosen = Tally.merged(tallies[one] for one in guards)
        expected = {*needed, *(one for one in self._once_served if one.row.on_by_default)}
        unserved = [
            one
            for one, serving in fleet_state.guards.items()
            if not serving.workers and (one in expected or serving.queued or tallies[one].outcomes.total())
        ]
        return {
            **describe(self._observer, fleet_state, tallies, seconds),
            "hindrance": self._why_no_jobs,
            "total": chosen.as_json(seconds),
            "stepSeconds": STEP_S,
            "timeline": timeline,
            "scores": histogram(chosen),
            "recentBlocks": blocks,
            "seen": dict(self._seen),
            "unserved": unserved,
        }

    def _run(self) -> None:
        while not self._stopping.wait(_POLL_S):
            self._look()

    def _look(self) -> None:
        problem = self._problem
        if time.monotonic() >= self._next_reconnection:
            self._next_reconnection = time.monotonic() + _RECONNECT_EVERY_S
            self._observer.redis.connection_pool.disconnect(inuse_connections=False)
        try:
            self._why_no_jobs = why_no_jobs(self._observer)
            if time.monotonic() < self._next_reading:
                self._workers = count_listeners(self._observer)
            else:
                self._read_fleet()
                problem = None
        except MayNotRead as refusal:
            # A gateway's user can still scan and count listeners. Each refusal fills Redis's ACL log.
            problem = refusal
            if time.monotonic() < self._next_reading:
                self._workers = None
            else:
                self._next_reading = time.monotonic() + _ASK_FOR_RIGHTS_EVERY_S
                self._look()
        except CannotObserve as outage:
            problem, self._workers, self._next_reading = outage, None, 0.0
        except Exception as error:
            problem = CannotObserve(
                f"Reading the fleet failed ({type(error).__name__}).", "Run `guardq doctor`."
            )
            self._workers = None
        self._note(problem)

    def _read_fleet(self) -> None:
        if self._problem or time.monotonic() >= self._next_fleet_state:
            self._take(read_fleet_state(self._observer))
            self._next_fleet_state = time.monotonic() + _READ_WORKERS_EVERY_S
        trail = self._trail or Trail(self._observer)
        # What came before this server started is drawn but not counted, or a restart would count it twice.
        past = [] if self._trail else list(trail.earlier(max(trail.now - SPAN_S, trail.whole_since)))
        unreadable, missed = trail.unreadable, trail.missed
        fresh = trail.poll()
        self._trail = trail
        self._metrics.count(fresh, unreadable=trail.unreadable - unreadable, missed=trail.missed - missed)
        with self._lock:
            for one in (*past, *fresh):
                self._history.add(one)
            self._history.forget_before(trail.now - SPAN_S)
        for one in fresh:
            self._seen["passes" if one.outcome == "pass" else "others"] += 1

    def _take(self, fleet_state: FleetState) -> None:
        if not self._fleet_state or _judges(fleet_state) != _judges(self._fleet_state):
            self._revision += 1
        self._fleet_state = fleet_state
        self._workers = {guard: serving.workers for guard, serving in fleet_state.guards.items()}
        self._once_served = self._once_served | {guard for guard, count in self._workers.items() if count}

    def _note(self, problem: CannotObserve | None) -> None:
        if str(problem) != str(self._problem):
            level = logging.WARNING if problem else logging.INFO
            event(level, "observing", str(problem or "The fleet can be read again."))
        self._metrics.redis_up = self._workers is not None
        self._metrics.fleet_state = None if problem else self._fleet_state
        self._problem = problem


def _judges(fleet_state: FleetState) -> set[tuple[object, ...]]:
    """All that a verdict depends on in a worker. An older one does not say, so its name stands in."""
    return {
        (guard, detector, one.fingerprints.get(guard), one.policy, one.version or one.name)
        for one in fleet_state.workers
        for guard, detector in one.detectors.items()
    }
