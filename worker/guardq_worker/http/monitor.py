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
_CENSUS_EVERY_S = 1.0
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
        self._hindrance: str | None = None
        self._next_fleet_state = 0.0
        self._next_reading = 0.0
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
        if self._hindrance:
            return self._hindrance
        idle = [guard for guard in needed if not workers[guard]]
        return f"No worker serves: {', '.join(idle)}." if idle else None

    def overview(self, guard: Guard | None, window_s: int) -> dict[str, Any]:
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
        return {
            **describe(self._observer, fleet_state, tallies, seconds),
            "hindrance": self._hindrance,
            "total": chosen.as_json(seconds),
            "stepSeconds": STEP_S,
            "timeline": timeline,
            "scores": histogram(chosen),
            "recentBlocks": blocks,
        }

    def _run(self) -> None:
        while not self._stopping.wait(_POLL_S):
            self._look()

    def _look(self) -> None:
        problem = self._problem
        try:
            self._hindrance = why_no_jobs(self._observer)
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
            self._fleet_state = read_fleet_state(self._observer)
            self._workers = {guard: crew.workers for guard, crew in self._fleet_state.crews.items()}
            self._next_fleet_state = time.monotonic() + _CENSUS_EVERY_S
        trail = self._trail or Trail(self._observer)
        # What came before this server started is drawn but not counted, or a restart would count it twice.
        past = [] if self._trail else list(trail.earlier(trail.now - SPAN_S))[::-1]
        unreadable, missed = trail.unreadable, trail.missed
        fresh = trail.poll()
        self._trail = trail
        self._metrics.count(fresh, unreadable=trail.unreadable - unreadable, missed=trail.missed - missed)
        with self._lock:
            for one in (*past, *fresh):
                self._history.add(one)
            self._history.forget_before(trail.now - SPAN_S)

    def _note(self, problem: CannotObserve | None) -> None:
        if str(problem) != str(self._problem):
            level = logging.WARNING if problem else logging.INFO
            event(level, "observing", str(problem or "The fleet can be read again."))
        self._metrics.redis_up = self._workers is not None
        self._metrics.fleet_state = None if problem else self._fleet_state
        self._problem = problem
