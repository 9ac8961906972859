"""The rows that measure the fleet itself: its queues, its connections and its growth."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import fmean

from guardq.verdict import RULE_GUARDS, Guard
from guardq_worker.tools.bench.bare import Echo, echo_process, server_work, stock_rq
from guardq_worker.tools.bench.figures import Comparison, Run, Side, in_turns
from guardq_worker.tools.bench.rig import Fleet, Payload, Rig, mebibytes
from guardq_worker.tools.bench.slow_llm import slow_llm

_TRIPS = 100
_TURNS_A_ROUND = 5
_LLM_SECONDS = 1.0
_LLM_CALLS = 320
_USUAL_CHARS = 5000
_USUAL_CLIENTS = 10
_TEXTS_A_CLIENT = 5

# Every call differs from the last, so that nothing can answer from memory.
RULE_CALLS: dict[Guard, Callable[[int], Payload]] = {
    Guard.COMMAND: lambda n: {
        "toolName": "exec",
        "params": {"command": f"git log -{n} --oneline | grep -i fix"},
    },
    Guard.FILE: lambda n: {"toolName": "read", "params": {"path": f"/srv/notes/day-{n}.md"}},
    Guard.NETWORK: lambda n: {
        "toolName": "exec",
        "params": {"command": f"curl -s https://bench.example/{n}"},
    },
}


def cached(rig: Rig) -> Iterator[Comparison]:
    text = rig.texts.prose(80)
    with rig.fleet(rig.page_model, Guard.CHANNEL) as fleet, echo_process(fleet.url) as echo:
        sides = _beside_bare(rig, fleet, echo, Guard.CHANNEL, lambda _: text)
    yield Comparison("Round trip for a cached text", *sides, at_most=2.5, kind="cost")


def rules(rig: Rig) -> Iterator[Comparison]:
    with rig.fleet(rig.page_model, *RULE_GUARDS) as fleet, echo_process(fleet.url) as echo:
        for guard, call in RULE_CALLS.items():
            sides = _beside_bare(rig, fleet, echo, guard, call)
            yield Comparison(f"Round trip for the {guard} guard", *sides, at_most=4, kind="cost")


def commands(rig: Rig) -> Iterator[Comparison]:
    count = rig.sized(_TRIPS)
    with rig.fleet(rig.page_model, Guard.CHANNEL) as fleet:

        def each(work: Callable[[], object]) -> list[float]:
            before = server_work(fleet.url)
            work()
            return [(now - then) / count for now, then in zip(server_work(fleet.url), before, strict=True)]

        fleet.one_by_one(Guard.CHANNEL, rig.texts.chat(2))
        ours, theirs = in_turns(
            rig.rounds,
            lambda _: each(
                lambda: fleet.one_by_one(Guard.CHANNEL, [rig.texts.prose(80) for _ in range(count)])
            ),
            lambda _: each(lambda: stock_rq(fleet.url, count, 0)),
        )
    both = {"guardq": ours, "stock RQ": theirs}
    sides = [Side(label, "commands", [calls for calls, _ in work]) for label, work in both.items()]
    yield Comparison("Redis commands for a new short text", sides[0], sides[1], at_most=25, kind="count")
    sides = [Side(label, "ms", [1000 * seconds for _, seconds in work]) for label, work in both.items()]
    yield Comparison("Redis's CPU time for a new short text, in ms", sides[0], sides[1], kind="count")


def openrouter(rig: Rig) -> Iterator[Comparison]:
    seconds = _LLM_SECONDS * min(rig.scale, 1)
    with (
        slow_llm(seconds) as base_url,
        rig.fleet(
            "openrouter", Guard.CHANNEL, openrouter_api_key="none", openrouter_base_url=base_url
        ) as fleet,
    ):
        ours, theirs = in_turns(
            rig.rounds,
            lambda _: fleet.burst(Guard.CHANNEL, rig.texts.chat(rig.sized(_LLM_CALLS))),
            lambda _: stock_rq(fleet.url, 2, seconds),
        )
    sides = Side.by_rate("guardq", ours), Side.by_rate("stock RQ", theirs)
    yield Comparison(
        f"Verdicts a second from one process, at {seconds:g} s an LLM call", *sides, at_least=50, kind="count"
    )


def growth(rig: Rig) -> Iterator[Comparison]:
    def text(fleet: Fleet, times: int) -> Run:
        return fleet.one_by_one(Guard.WEB, [rig.texts.prose(times * rig.sized(_USUAL_CHARS))])

    def clients(fleet: Fleet, times: int) -> Run:
        count = times * rig.sized(_USUAL_CLIENTS)
        return fleet.gateways(Guard.WEB, [rig.texts.chat(_TEXTS_A_CLIENT) for _ in range(count)])

    for name, work in (("text", text), ("clients", clients)):
        with rig.fleet(rig.page_model, Guard.WEB) as fleet:
            yield from _tenfold(rig, fleet, name, work)


def _tenfold(rig: Rig, fleet: Fleet, name: str, work: Callable[[Fleet, int], Run]) -> Iterator[Comparison]:
    def peaks() -> list[float]:
        return [mebibytes(pid, "status", "VmHWM") for pid in fleet.pids if Path("/proc/self").exists()]

    def mean_of_ten() -> Run:
        """As long as the other side, so that it meets as much of the machine's noise."""
        runs = [work(fleet, 1) for _ in range(10)]
        return Run(
            fmean(run.seconds for run in runs), [fmean(w) for w in zip(*(r.waits for r in runs), strict=True)]
        )

    work(fleet, 1)
    usual_peak = peaks()
    tenfold, usual = in_turns(rig.rounds, lambda _: work(fleet, 10), lambda _: mean_of_ten())
    sides = Side.by_duration("ten times", tenfold), Side.by_duration("usual", usual)
    yield Comparison(f"Ten times the {name}: time", *sides, at_most=10, kind="cost")
    if usual_peak:
        sides = Side("ten times", "MiB", peaks()), Side("usual", "MiB", usual_peak)
        yield Comparison(f"Ten times the {name}: a worker's peak memory", *sides, at_most=10, kind="cost")


def _beside_bare(
    rig: Rig, fleet: Fleet, echo: Echo, guard: Guard, call: Callable[[int], Payload]
) -> tuple[Side, Side]:
    count = rig.sized(_TRIPS)

    def calls(turn: int) -> Sequence[Payload]:
        return [call(turn * count + index) for index in range(count)]

    turns = rig.rounds * _TURNS_A_ROUND
    fleet.one_by_one(guard, calls(turns))
    ours, bare = in_turns(
        turns, lambda n: fleet.one_by_one(guard, calls(n)), lambda n: echo.round_trips(str(call(n)), count)
    )
    return Side.by_wait("guardq", ours), Side.by_wait("bare Redis", bare)
