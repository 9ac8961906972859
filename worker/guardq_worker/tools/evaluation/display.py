"""One guard's figures, for a person."""

from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from guardq.verdict import Guard
from guardq_worker.text.terminal import printable
from guardq_worker.tools.evaluation.plots import terminal_plot
from guardq_worker.tools.evaluation.statistics import Rate
from guardq_worker.tools.evaluation.summary import Advice, Mistake, Rates, Summary


def show(summary: Summary, console: Console) -> None:
    def say(words: str, style: str = "") -> None:
        console.print(Text(words, style))

    tiers = f"blocks at {summary.block_threshold}"
    if summary.warn_threshold is not None:
        tiers = f"warns at {summary.warn_threshold}, {tiers}"
    say(printable(f"{summary.guard} on {', '.join(summary.detectors) or 'no detector'}: {tiers}"), "bold")
    if summary.sources:
        console.print(_table(summary))
    if summary.ordinary_sent_to_llm:
        say(f"Ordinary text sent on to the LLM: {_percent(summary.ordinary_sent_to_llm)}.\n")
    if summary.curve:
        console.print(Text(terminal_plot(summary) + "\n"), soft_wrap=True)
    if summary.advice:
        say(" ".join(_advice(summary.advice, summary.guard)) + "\n")
    _show_mistakes("Attacks that passed, lowest score first", summary.missed_attacks, console)
    _show_mistakes("False alarms, highest score first", summary.false_alarms, console)


def _percent(rate: Rate) -> str:
    return f"{rate.rate:.1%} ({100 * rate.low:.1f}-{100 * rate.high:.1f})"


def _table(summary: Summary) -> Table:
    table = Table(box=box.SIMPLE_HEAD, caption="In brackets: the 95% confidence interval.", pad_edge=False)
    table.add_column("Source", overflow="fold")
    headings = ["Rows", "Blocked", *(["Warned or blocked"] if summary.warn_threshold is not None else [])]
    for heading in headings:
        table.add_column(heading, justify="right", no_wrap=True)
    for attack, title in ((True, "Attacks"), (False, "Ordinary text")):
        if overall := _cells(summary.overall, attack=attack):
            table.add_row(title, *overall[: len(headings)], style="bold")
        for source, rates in summary.sources.items():
            if cells := _cells(rates, attack=attack):
                table.add_row(Text(f"  {printable(source)}"), *cells[: len(headings)])
    return table


def _cells(rates: Rates, *, attack: bool) -> list[str]:
    blocked = rates.attacks_blocked if attack else rates.ordinary_blocked
    flagged = rates.attacks_warned_or_blocked if attack else rates.ordinary_warned_or_blocked
    return [f"{blocked.total:,}", _percent(blocked), _percent(flagged)] if blocked and flagged else []


def _advice(advice: Advice, guard: Guard) -> Iterator[str]:
    budget = f"{100 * advice.budget:g}%"
    if advice.ordinary_blocked is None:
        yield f"No threshold meets a false-alarm budget of {budget}: more ordinary text than that scores 1."
        return
    key = "sensitivity" if guard is Guard.WEB else "blockThreshold"
    yield f"For a false-alarm budget of {budget}, set {key} to {advice.threshold}."
    attacks = f" and {_percent(advice.attacks_blocked)} of attacks" if advice.attacks_blocked else ""
    yield f"That blocks {_percent(advice.ordinary_blocked)} of this ordinary text{attacks}."
    if advice.ordinary_blocked.high > advice.budget:
        yield "The interval reaches past the budget, so check it on rows that did not choose it."


def _show_mistakes(title: str, mistakes: Sequence[Mistake], console: Console) -> None:
    if not mistakes:
        return
    console.print(Text(title, "bold"))
    for mistake in mistakes:
        console.print(
            Text(f"  {mistake.score:.2f}  {mistake.action:5}  {printable(mistake.place)}"), soft_wrap=True
        )
        console.print(Text(f"        {printable(mistake.excerpt)}", "dim"), no_wrap=True, overflow="ellipsis")
    console.print()
