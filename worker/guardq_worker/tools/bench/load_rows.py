"""The rows that strain the fleet: a greedy neighbour, a distant Redis, a burst, a long policy file."""

import asyncio
import json
import logging
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from guardq import AsyncClient
from guardq.limits import MAX_TEXT_CHARS
from guardq.verdict import Guard, Verdict
from guardq_worker.tools.bench.bare import server_work, stock_rq
from guardq_worker.tools.bench.figures import Comparison, Run, Side, in_turns
from guardq_worker.tools.bench.queue_rows import RULE_CALLS
from guardq_worker.tools.bench.rig import Fleet, Payload, Rig

_HUGE_CHARS = 990_000
_MESSAGES = 80
_PAGES = 3
_PAGE_CHARS = 10_000
_SPREAD_S = 8.0  # over which the neighbour sends, within the huge text's deadline
_DISTANT_S = 0.03
_BURST = 500
_IDLE_S = 10.0
_EXCEPTIONS = 1000
_TRIPS = 100
_TURNS_A_ROUND = 5


def neighbour(rig: Rig) -> Iterator[Comparison]:
    """Every call has the default deadline, and may fail."""
    messages, spread_s = rig.sized(_MESSAGES), _SPREAD_S * min(rig.scale, 1)
    cases: tuple[tuple[str, Guard, int, Callable[[], list[str]]], ...] = (
        (f"{messages} short messages", Guard.CHANNEL, 1, lambda: rig.texts.chat(messages)),
        (
            f"{_PAGES} pages",
            Guard.WEB,
            2,
            lambda: [rig.texts.prose(rig.sized(_PAGE_CHARS)) for _ in range(_PAGES)],
        ),
    )
    logging.getLogger("guardq").setLevel(logging.ERROR)  # the huge texts are meant to time out
    chars = min(rig.sized(_HUGE_CHARS), MAX_TEXT_CHARS)
    with rig.fleet(rig.page_model, Guard.CHANNEL, Guard.WEB) as fleet:
        for name, guard, huge_texts, make in cases:
            fleet.one_by_one(guard, rig.texts.chat(2))
            beside, alone = [], []
            for _ in range(rig.rounds):
                huge = [rig.texts.prose(chars) for _ in range(huge_texts)]
                alone.append(asyncio.run(_beside(fleet, guard, [], make(), spread_s)))
                beside.append(asyncio.run(_beside(fleet, guard, huge, make(), spread_s)))
            work = f"Of {name} beside {huge_texts} x {chars:,} characters from another gateway"
            both = {"beside": beside, "alone": alone}
            judged = [Side(label, "%", [share for _, share in its]) for label, its in both.items()]
            yield Comparison(
                f"{work}, the % judged in time", judged[0], judged[1], at_least=100, kind="count"
            )
            waits = [Side.by_wait(label, [run for run, _ in its]) for label, its in both.items()]
            yield Comparison(f"{work}, the median wait", waits[0], waits[1], kind="cost")


async def _beside(
    fleet: Fleet, guard: Guard, huge: list[str], texts: list[str], spread_s: float
) -> tuple[Run, float]:
    """The waits for `texts`, and the percentage that was judged."""
    no_early_end = {"block_threshold": 1} if guard is Guard.CHANNEL else {"sensitivity": 1}

    async def send(client: AsyncClient, text: str, after_s: float) -> Verdict:
        await asyncio.sleep(after_s)
        return await client.check(guard, text, **no_early_end)  # type: ignore[arg-type]

    async with (
        AsyncClient(fleet.url, gateway="greedy") as greedy,
        AsyncClient(fleet.url, gateway="modest") as modest,
    ):
        began, step_s = time.perf_counter(), spread_s / len(texts)
        background = asyncio.gather(*(send(greedy, text, 0) for text in huge))
        verdicts = await asyncio.gather(
            *(send(modest, text, 0.1 + n * step_s) for n, text in enumerate(texts))
        )
        run = Run(time.perf_counter() - began, [verdict.ms / 1000 for verdict in verdicts])
        await background
    return run, 100 * sum(not verdict.failed for verdict in verdicts) / len(verdicts)


def distant(rig: Rig) -> Iterator[Comparison]:
    guards = (Guard.CHANNEL, Guard.COMMAND)
    with (
        rig.fleet(rig.page_model, *guards, round_trip_s=_DISTANT_S) as far,
        rig.fleet(rig.page_model, *guards) as near,
    ):
        for guard in guards:
            bursts = [partial(_burst, rig, fleet, guard) for fleet in (far, near)]
            for burst in bursts:
                burst(rig.rounds, 20)
            ours, base = in_turns(rig.rounds, *bursts)
            sides = Side.by_rate(f"{_DISTANT_S * 1000:.0f} ms away", ours), Side.by_rate("loopback", base)
            yield Comparison(f"A burst on {guard}, with the worker far from Redis", *sides, at_least=0.5)


def throughput(rig: Rig) -> Iterator[Comparison]:
    count = rig.sized(_BURST)
    with rig.fleet(rig.page_model, *Guard) as fleet:

        def measured(guard: Guard | None, number: int) -> tuple[Run, float, float]:
            commands, cpu_s = server_work(fleet.url)
            run = _burst(rig, fleet, guard, number) if guard else stock_rq(fleet.url, count, 0)
            commands_after, cpu_s_after = server_work(fleet.url)
            return run, (commands_after - commands) / count, count / max(cpu_s_after - cpu_s, 1e-6)

        idle_s, (before, _) = _IDLE_S * min(rig.scale, 1) + 1, server_work(fleet.url)
        time.sleep(idle_s)
        idle = (server_work(fleet.url)[0] - before) / idle_s
        rules, texts, stock = in_turns(
            rig.rounds, *(partial(measured, guard) for guard in (Guard.COMMAND, Guard.CHANNEL, None))
        )

    def sides(ours: list[tuple[Run, float, float]], column: int, unit: str) -> tuple[Side, Side]:
        values = [[(commands, ceiling)[column] for _, commands, ceiling in its] for its in (ours, stock)]
        return Side("guardq", unit, values[0]), Side("stock RQ", unit, values[1])

    rates = (
        Side.by_rate("guardq", [one[0] for one in rules]),
        Side.by_rate("stock RQ", [one[0] for one in stock]),
    )
    yield Comparison(
        "Verdicts a second through one Redis, from one client and one worker", *rates, kind="count"
    )
    yield Comparison("Verdicts for each second of Redis's CPU", *sides(rules, 1, "verdicts"), kind="count")
    for guard, ours in ((Guard.COMMAND, rules), (Guard.CHANNEL, texts)):
        work = f"Redis commands a verdict, in a burst on {guard}"
        yield Comparison(work, *sides(ours, 0, "commands"), at_most=12, kind="count")
    idling = Side("in all", "commands/s", [idle]), Side("a guard", "commands/s", [idle / len(Guard)])
    yield Comparison("Redis commands a second from an idle worker", *idling, at_most=10, kind="count")


def policy(rig: Rig) -> Iterator[Comparison]:
    phrases = [rig.texts.prose(40) for _ in range(_EXCEPTIONS // 2)]
    tables = [f'[[exceptions]]\nguard = "channel"\ndigests = ["{secrets.token_hex(16)}"]' for _ in phrases]
    texts = [rig.texts.prose(80)] * rig.sized(_TRIPS)
    with tempfile.TemporaryDirectory(prefix="guardq-") as folder:
        file = Path(folder, "policy.toml")
        file.write_text("\n".join([f"allowed_phrases = {json.dumps(phrases)}", *tables]))
        with (
            rig.fleet(rig.page_model, Guard.CHANNEL, policy_file=file) as long,
            rig.fleet(rig.page_model, Guard.CHANNEL) as none,
        ):

            def trips(fleet: Fleet, _: int) -> Run:
                return fleet.one_by_one(Guard.CHANNEL, texts)

            turns = [partial(trips, fleet) for fleet in (long, none)]
            in_turns(1, *turns)
            ours, base = in_turns(rig.rounds * _TURNS_A_ROUND, *turns)
    sides = Side.by_wait("with them", ours), Side.by_wait("no file", base)
    yield Comparison(
        f"Round trip for a cached text, with {_EXCEPTIONS:,} exceptions", *sides, at_most=1.1, kind="cost"
    )


def _burst(rig: Rig, fleet: Fleet, guard: Guard, number: int, count: int = _BURST) -> Run:
    count = rig.sized(count)
    if guard is Guard.CHANNEL:
        return fleet.burst(guard, rig.texts.chat(count))
    calls: list[Payload] = [RULE_CALLS[guard](number * count + index) for index in range(count)]
    return fleet.burst(guard, calls)
