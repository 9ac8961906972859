"""The rows in which a model does most of the work."""

from collections.abc import Iterator
from dataclasses import replace

from guardq.verdict import Guard
from guardq_worker.text.markup import page_texts
from guardq_worker.tools.bench.figures import Comparison, Run, Side, in_turns
from guardq_worker.tools.bench.rig import Fleet, Rig, mebibytes
from guardq_worker.tools.bench.stock import CHUNK_CHARS, is_mini, scan_in_each, stock_processes

_BURST = 100
_CEILING_TEXTS = 30
_LONG_CHARS = 6000
_LONG_TEXTS = 2


def burst(rig: Rig) -> Iterator[Comparison]:
    bursts = [rig.texts.chat(rig.sized(_BURST)) for _ in range(rig.rounds)]
    baseline = rig.stock
    with rig.fleet(rig.model, Guard.CHANNEL) as fleet:
        _warm(rig, fleet)
        ours, theirs = in_turns(
            rig.rounds, lambda n: fleet.burst(Guard.CHANNEL, bursts[n]), lambda n: baseline.burst(bursts[n])
        )
    yield _against_stock(rig, f"A burst of {len(bursts[0])} chat messages", ours, theirs, 1.5)


def long(rig: Rig) -> Iterator[Comparison]:
    chars, turns = rig.sized(_LONG_CHARS), rig.rounds * _LONG_TEXTS
    texts = [rig.texts.prose(chars) for _ in range(turns)]
    baseline = rig.stock
    with rig.fleet(rig.model, Guard.CHANNEL) as fleet:
        _warm(rig, fleet)
        ours, theirs = in_turns(
            turns, lambda n: fleet.one_by_one(Guard.CHANNEL, [texts[n]]), lambda n: baseline.burst([texts[n]])
        )
    yield _against_stock(rig, f"Texts of {chars:,} characters", ours, theirs, 1.15)


def page(rig: Rig) -> Iterator[Comparison]:
    text = " ".join(page_texts(rig.page)[0].split())  # the baseline is spared the markup
    baseline = rig.stock
    with rig.fleet(rig.page_model, Guard.WEB, score_cache=False) as fleet:
        _warm(rig, fleet, Guard.WEB)
        ours, theirs = in_turns(
            rig.rounds, lambda _: _scan_page(fleet, rig.page), lambda _: baseline.burst([text])
        )
    yield _against_stock(rig, f"A page of {len(text):,} characters on the page model", ours, theirs, 10)


def workers(rig: Rig) -> Iterator[Comparison]:
    bursts = [rig.texts.chat(rig.sized(_BURST)) for _ in range(rig.rounds)]
    some = rig.texts.chat(rig.sized(_CEILING_TEXTS))
    guards = (Guard.CHANNEL, Guard.WEB)
    with (
        rig.fleet(rig.model, *guards, workers=2, threads=1, score_cache=False) as two,
        rig.fleet(rig.model, *guards, workers=1, threads=1, score_cache=False) as one,
        stock_processes(2, rig.model, cache_dir=rig.settings.cache_dir, threads=1) as pair,
    ):
        _warm(rig, two)
        _warm(rig, one)
        burst_two, burst_one, stock_two, stock_one, page_two, page_one = in_turns(
            rig.rounds,
            lambda n: two.burst(Guard.CHANNEL, bursts[n]),
            lambda n: one.burst(Guard.CHANNEL, bursts[n]),
            lambda _: scan_in_each(pair, some),
            lambda _: scan_in_each(pair[:1], some),
            lambda _: _scan_page(two, rig.page),
            lambda _: _scan_page(one, rig.page),
        )
    for work, shared, alone in (("a burst", burst_two, burst_one), ("one page", page_two, page_one)):
        sides = Side.by_rate("two workers", shared), Side.by_rate("one worker", alone)
        yield Comparison(f"Two one-thread workers on {work}", *sides, at_least=1.7)
    # Well under 2 where two "cores" are hyperthreads of one, or share too little memory bandwidth.
    sides = Side.by_rate("two", stock_two), Side.by_rate("one", stock_one)
    yield Comparison("This machine's ceiling, from two independent processes", *sides)


def seen(rig: Rig) -> Iterator[Comparison]:
    first, again, edited = [], [], []
    for _ in range(rig.rounds):
        with rig.fleet(rig.page_model, Guard.WEB) as fleet:  # a new fleet has an empty cache
            _warm(rig, fleet, Guard.WEB)
            first.append(_scan_page(fleet, rig.page))
            again.append(_scan_page(fleet, rig.page))
            edited.append(_scan_page(fleet, rig.texts.edited(rig.page)))
    baseline = Side.by_rate("first scan", first)
    yield Comparison("A page seen before", Side.by_rate("again", again), baseline, at_least=20)
    yield Comparison(
        "That page with one paragraph changed", Side.by_rate("edited", edited), baseline, at_least=5
    )


def memory(rig: Rig) -> Iterator[Comparison]:
    texts = [rig.texts.prose(CHUNK_CHARS) for _ in range(rig.sized(9))]
    with rig.fleet(rig.model, Guard.CHANNEL, workers=3) as fleet:
        fleet.burst(Guard.CHANNEL, texts)
        ours = sum(mebibytes(pid, "smaps_rollup", "Pss") for pid in fleet.pids)
    with stock_processes(3, rig.model, cache_dir=rig.settings.cache_dir, threads=rig.threads) as children:
        scan_in_each(children, texts[::3])
        theirs = sum(mebibytes(child.pid, "smaps_rollup", "Pss") for child in children)
    sides = Side("guardq", "MiB", [ours]), Side(_baseline(rig), "MiB", [theirs])
    yield _for_this_model(rig, Comparison("Memory (PSS) of three workers", *sides, at_most=0.4, kind="cost"))


def _warm(rig: Rig, fleet: Fleet, guard: Guard = Guard.CHANNEL) -> None:
    fleet.burst(guard, [""] * rig.sized(_BURST))  # opens the connections that a gateway would have open
    fleet.burst(guard, rig.texts.chat(4))
    fleet.one_by_one(guard, rig.texts.chat(1))


def _scan_page(fleet: Fleet, html: str) -> Run:
    return fleet.one_by_one(Guard.WEB, [{"html": html}])


def _against_stock(rig: Rig, work: str, ours: list[Run], theirs: list[Run], target: float) -> Comparison:
    sides = Side.by_rate("guardq", ours), Side.by_rate(_baseline(rig), theirs)
    return _for_this_model(rig, Comparison(work, *sides, at_least=target))


def _baseline(rig: Rig) -> str:
    return "in process" if is_mini(rig.model) else "stock"


def _for_this_model(rig: Rig, comparison: Comparison) -> Comparison:
    """mini has no stock graph to beat."""
    return replace(comparison, at_least=None, at_most=None) if is_mini(rig.model) else comparison
