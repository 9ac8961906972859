"""Prometheus metrics. No label holds anything that a gateway or a caller chose."""

from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, disable_created_metrics, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from guardq.verdict import Action, Guard, Reason, Verdict, action_for
from guardq_worker.monitoring.events import Event
from guardq_worker.monitoring.fleet_state import FleetState
from guardq_worker.monitoring.health import ASPECTS, concerns_about

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 15)
_SCORES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


class Metrics(Collector):
    def __init__(self) -> None:
        self.redis_up = False
        self.fleet_state: FleetState | None = None
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = registry = CollectorRegistry()
        registry.register(self)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"guardq_{name}", meaning, labels, registry=registry)

        def histogram(name: str, meaning: str, buckets: tuple[float, ...], label: str) -> Histogram:
            return Histogram(f"guardq_{name}", meaning, [label], buckets=buckets, registry=registry)

        self._verdicts = counter("verdicts", "Verdicts across the fleet.", "guard", "action", "reason")
        self._monitored = counter("monitored_blocks", "Blocks that monitor mode did not enforce.", "guard")
        self._answers = counter("answers", "The owner's answers to questions.", "guard", "answer")
        self._judging = histogram("judging_seconds", "A worker's time on a request.", _SECONDS, "guard")
        self._scores = histogram("score", "Scores across the fleet.", _SCORES, "guard")
        self._missed = counter("audit_missed", "Audit entries trimmed before they were counted.")
        self._unreadable = counter("audit_unreadable", "Malformed audit entries.")
        self._own = counter("http_verdicts", "Verdicts that this server got.", "api", "action", "reason")
        self._waits = histogram("http_check_seconds", "This server's wait for a verdict.", _SECONDS, "api")
        # increase() misses the first event of a series that did not start at zero.
        for guard in Guard:
            self._verdicts.labels(guard, Action.WARN, Reason.INJECTION)
            for reason in Reason:
                self._verdicts.labels(guard, action_for(reason, fail_open=False), reason)

    def count(self, events: Iterable[Event], *, unreadable: int, missed: int) -> None:
        self._unreadable.inc(unreadable)
        self._missed.inc(missed)
        for event in events:
            verdict = event.verdict
            if event.is_answer:
                self._answers.labels(verdict.guard, event.entry.answer).inc()
                continue
            self._verdicts.labels(verdict.guard, verdict.action, verdict.reason).inc()
            if verdict.blocked and event.entry.mode == "monitor":
                self._monitored.labels(verdict.guard).inc()
            if not verdict.failed:
                self._judging.labels(verdict.guard).observe(verdict.ms / 1000)
            if verdict.score is not None:
                self._scores.labels(verdict.guard).observe(verdict.score)

    def count_own(self, api: str, verdict: Verdict) -> None:
        self._own.labels(api, verdict.action, verdict.reason).inc()
        self._waits.labels(api).observe(verdict.ms / 1000)

    def exposition(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """While the fleet cannot be read its gauges are absent, where a stale value would mislead."""
        fleet_state = self.fleet_state
        yield GaugeMetricFamily("guardq_redis_up", "1 if Redis answers.", self.redis_up)
        yield GaugeMetricFamily(
            "guardq_fleet_readable", "1 if the fleet's state can be read.", bool(fleet_state)
        )
        if fleet_state:
            workers = GaugeMetricFamily("guardq_workers", "Workers that serve a guard.", labels=["guard"])
            queued = GaugeMetricFamily("guardq_queue_depth", "Jobs waiting for a worker.", labels=["guard"])
            for guard, serving in fleet_state.guards.items():
                workers.add_metric([guard], serving.workers)
                queued.add_metric([guard], serving.queued)
            yield from (workers, queued, *_disagreements(fleet_state))
            yield CounterMetricFamily(
                "guardq_openrouter_usd", "What OpenRouter has cost.", fleet_state.openrouter_usd
            )


def _disagreements(fleet_state: FleetState) -> Iterator[Metric]:
    found = {(concern.kind, guard) for concern in concerns_about(fleet_state) for guard in concern.guards}
    differ = GaugeMetricFamily(
        "guardq_workers_differ", "1 if a guard's workers differ.", labels=["guard", "aspect"]
    )
    for guard in Guard:
        for aspect in ASPECTS:
            differ.add_metric([guard, aspect], (aspect, guard) in found)
    yield differ
    broken = sum(bool(worker.policy_error) for worker in fleet_state.workers)
    yield GaugeMetricFamily("guardq_policy_errors", "Workers whose policy file is broken.", broken)
