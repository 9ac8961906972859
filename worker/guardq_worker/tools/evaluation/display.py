"""One guard's figures, for a person."""

from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from guardq.verdict import Guard
from guardq_worker.text.terminal import printable
from guardq_worker.tools.evaluation.gate import Difference, Limit
from guardq_worker.tools.evaluation.plots import terminal_plot
from guardq_worker.tools.evaluation.statistics import Rate
from guardq_worker.tools.evaluation.summary import Advice, Mistake, Rates, Redaction, Summary


def show(summary: Summary, console: Console) -> None:
    def say(words: str, style: str = "") -> None:
        console.print(Text(words, style))

    tiers = f"{'cuts' if summary.redaction else 'blocks'} at {summary.block_threshold}"
    if summary.warn_threshold is not None:
        tiers = f"warns at {summary.warn_threshold}, {tiers}"
    say(printable(f"{summary.guard} on {', '.join(summary.detectors) or 'no detector'}: {tiers}"), "bold")
    if summary.sources:
        console.print(_table(summary))
    if summary.redaction:
        _show_redaction(summary.redaction, console)
    if summary.ordinary_sent_to_llm:
        say(f"Ordinary text sent on to the LLM: {_percent(summary.ordinary_sent_to_llm)}.\n")
    if summary.curve:
        console.print(Text(terminal_plot(summary) + "\n"), soft_wrap=True)
    if summary.advice:
        say(" ".join(_advice(summary.advice, summary)) + "\n")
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


def _show_redaction(redaction: Redaction, console: Console) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("Source", overflow="fold")
    for heading in ("Attacks removed", "Honest words kept", "Clean words lost", "Rows withheld"):
        table.add_column(heading, justify="right")
    for source, each in [
        ("All", redaction.overall),
        *((f"  {name}", cut) for name, cut in redaction.sources.items()),
    ]:
        table.add_row(
            Text(printable(source)),
            _percent(each.attacks_removed) if each.attacks_removed else "-",
            f"{each.honest_words_kept.rate:.1%}" if each.honest_words_kept else "-",
            f"{each.clean_words_lost.rate:.2%}" if each.clean_words_lost else "-",
            f"{each.withheld:,}",
            style="bold" if each is redaction.overall else "",
        )
    console.print(table)
    if unmarked := redaction.overall.attacks_not_given:
        console.print(f"Attack rows with no `attack` field, which this table leaves out: {unmarked:,}.\n")


def show_differences(differences: Sequence[Difference], console: Console) -> None:
    console.print(Text(f"Rows whose verdict differs from the baseline's: {len(differences):,}", "bold"))
    for each in differences:
        change = f"{each.baseline_action} ({each.baseline_score:.2f}) -> {each.action} ({each.score:.2f})"
        kind = "attack" if each.attack else "ordinary"
        console.print(Text(f"  {change}  {kind}  {printable(each.place)}"), soft_wrap=True)
        console.print(Text(f"        {printable(each.excerpt)}", "dim"), no_wrap=True, overflow="ellipsis")


def show_limit(limit: Limit, console: Console) -> None:
    found = f"{limit.found.count:,} of {limit.found.total:,} ({limit.found.rate:.1%})"
    words = f"{limit.guard}: {limit.kind.replace('_', ' ')} {found}, {'within' if limit.met else 'OVER'}"
    console.print(Text(f"{words} the limit of {100 * limit.most:g}%.", "green" if limit.met else "bold red"))


def _advice(advice: Advice, summary: Summary) -> Iterator[str]:
    budget = f"{100 * advice.budget:g}%"
    if advice.ordinary_blocked is None:
        yield f"No threshold meets a false-alarm budget of {budget}: more ordinary text than that scores 1."
        return
    key = "sensitivity" if summary.guard is Guard.WEB else "blockThreshold"
    if summary.redaction:
        key = "redactThreshold"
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
