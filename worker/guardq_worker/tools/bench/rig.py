"""What the rows share: the choices, the texts, and private fleets to put work through."""

import asyncio
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from guardq import AsyncClient, Client
from guardq.policy import MAX_TIMEOUT_MS
from guardq.verdict import Guard, Reason, Verdict
from guardq_worker.errors import SetupError
from guardq_worker.launch.local import LocalFleet, local_fleet
from guardq_worker.settings import Settings
from guardq_worker.tools.bench.figures import Run
from guardq_worker.tools.bench.relay import delaying_relay
from guardq_worker.tools.bench.stock import Stock
from guardq_worker.tools.bench.texts import Texts

Payload = str | Mapping[str, Any]

# A text that blocks is not scanned to its end, and one that is shed is not scanned at all.
_POLICIES: dict[Guard, dict[str, Any]] = {
    Guard.CHANNEL: {"timeout_ms": MAX_TIMEOUT_MS, "block_threshold": 1, "warn_threshold": 1},
    Guard.WEB: {"timeout_ms": MAX_TIMEOUT_MS, "sensitivity": 1},
    Guard.COMMAND: {},
    Guard.FILE: {},
    # A name look-up would leave this machine, and time someone else's server.
    Guard.NETWORK: {"resolve_dns": False, "allowed_domains": ["bench.example"]},
}


class Fleet:
    def __init__(self, local: LocalFleet, client: Client, runner: asyncio.Runner) -> None:
        self.url = local.url
        self.pids = local.supervisor.pids
        self._client = client
        self._runner = runner
        self._shared = AsyncClient(local.url)

    def one_by_one(self, guard: Guard, payloads: Sequence[Payload]) -> Run:
        began, waits = time.perf_counter(), []
        for payload in payloads:
            sent = time.perf_counter()
            verdict = self._client.check(guard, payload, **_POLICIES[guard])
            waits.append(time.perf_counter() - sent)
            _require_pass(verdict)
        return Run(time.perf_counter() - began, waits)

    def burst(self, guard: Guard, payloads: Sequence[Payload]) -> Run:
        return self._runner.run(_together(guard, [(self._shared, [payload]) for payload in payloads]))

    def gateways(self, guard: Guard, payloads_of_each: Sequence[Sequence[Payload]]) -> Run:
        """Each has a client of its own, and sends its next text when it has the last one's verdict."""

        async def run() -> Run:
            senders = [
                (AsyncClient(self.url, gateway=f"g{n}"), own) for n, own in enumerate(payloads_of_each)
            ]
            try:
                return await _together(guard, senders)
            finally:
                await asyncio.gather(*(client.close() for client, _ in senders))

        return self._runner.run(run())

    def close(self) -> None:
        self._runner.run(self._shared.close())


@dataclass
class Rig:
    model: str
    page_model: str
    page: str
    settings: Settings
    threads: int
    rounds: int
    scale: float = 1  # of each row's amount of work
    texts: Texts = field(default_factory=Texts)

    @cached_property
    def stock(self) -> Stock:
        return Stock(self.model, cache_dir=self.settings.cache_dir, threads=self.threads)

    def sized(self, amount: int) -> int:
        return max(1, round(amount * self.scale))

    @contextmanager
    def fleet(self, model: str, *guards: Guard, round_trip_s: float = 0, **changes: Any) -> Iterator[Fleet]:
        """Only settings that bear on speed carry over, so the user's own Redis and key are never used.

        With `round_trip_s`, the workers are that far from Redis.
        """
        kept = self.settings.model_dump(include={"cache_dir", "exact_graph", "openrouter_max_in_flight"})
        chosen = {
            "model": model,
            "guards": guards,
            "workers": 1,
            "threads": self.threads,
            "log_level": "warning",
        }
        route = partial(delaying_relay, round_trip_s=round_trip_s) if round_trip_s else nullcontext
        with (
            local_fleet(Settings(**kept | chosen | changes), route=route) as local,
            Client(local.url) as client,
            asyncio.Runner() as runner,
        ):
            fleet = Fleet(local, client, runner)
            try:
                yield fleet
            finally:
                fleet.close()


def mebibytes(pid: int, file: str, name: str) -> float:
    """One figure of a process's memory, from /proc."""
    found = re.search(rf"^{name}:\s+(\d+) kB", Path(f"/proc/{pid}/{file}").read_text(), re.MULTILINE)
    if not found:
        raise SetupError(f"This system does not report a process's {name}.")
    return int(found[1]) / 1024


async def _together(guard: Guard, senders: Sequence[tuple[AsyncClient, Sequence[Payload]]]) -> Run:
    began, waits = time.perf_counter(), []

    async def send(client: AsyncClient, payloads: Sequence[Payload]) -> list[Verdict]:
        sent, verdicts = began, []
        for payload in payloads:
            verdicts.append(await client.check(guard, payload, **_POLICIES[guard]))
            waits.append(time.perf_counter() - sent)
            sent = time.perf_counter()
        return verdicts

    verdicts_of_each = await asyncio.gather(*(send(*sender) for sender in senders))
    seconds = time.perf_counter() - began
    for verdicts in verdicts_of_each:
        for verdict in verdicts:
            _require_pass(verdict)
    return Run(seconds, waits)


def _require_pass(verdict: Verdict) -> None:
    if verdict.reason is not Reason.CLEAN:
        raise SetupError(
            f"The {verdict.guard} guard said {verdict.reason}, so its time would mislead: {verdict.detail}"
        )
