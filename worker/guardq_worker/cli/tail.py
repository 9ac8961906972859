"""`guardq tail`."""

import json
import sys
import time
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Annotated, Any

import typer

from guardq.verdict import Action, Guard, Reason
from guardq_worker.cli import options
from guardq_worker.errors import UsageError
from guardq_worker.monitoring import display
from guardq_worker.monitoring.events import Event
from guardq_worker.monitoring.facts import remedy_for
from guardq_worker.monitoring.lookup import id_in
from guardq_worker.monitoring.observer import CannotObserve, Observer
from guardq_worker.monitoring.trail import Trail
from guardq_worker.monitoring.what_if import Replay, replay
from guardq_worker.settings import load_settings

_NOT_FOUND = 1
_POLL_S = 0.2
_USUAL_LINES = 20


def _only(flag: str, metavar: str, what: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"Only this {what}.")


def tail(
    verdict_id: Annotated[
        str | None,
        typer.Argument(
            metavar="[ID]", help="Explain one verdict: its id, the id's start, or a block notice."
        ),
    ] = None,
    guard: Annotated[list[Guard] | None, typer.Option("--guard", help="Only this guard.")] = None,
    action: Annotated[list[Action] | None, typer.Option("--action", help="Only this action.")] = None,
    reason: Annotated[
        list[Reason] | None, typer.Option("--reason", metavar="REASON", help="Only this reason.")
    ] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Only where the guard could not judge.")] = False,
    answers: Annotated[bool, typer.Option("--answers", help="Only the owner's answers.")] = False,
    gateway: Annotated[list[str] | None, _only("--gateway", "NAME", "gateway")] = None,
    agent: Annotated[list[str] | None, _only("--agent", "ID", "agent")] = None,
    session: Annotated[list[str] | None, _only("--session", "ID", "conversation")] = None,
    sender: Annotated[list[str] | None, _only("--sender", "CHANNEL:ID", "sender")] = None,
    channel: Annotated[list[str] | None, _only("--channel", "NAME", "chat channel")] = None,
    tool: Annotated[list[str] | None, _only("--tool", "NAME", "tool")] = None,
    host: Annotated[list[str] | None, _only("--host", "HOST", "page's host")] = None,
    rule: Annotated[list[str] | None, _only("--rule", "ID", "rule")] = None,
    min_score: Annotated[
        float | None, typer.Option("--min-score", metavar="S", min=0, max=1, help="Only scores from S up.")
    ] = None,
    since: Annotated[
        str | None, typer.Option("--since", metavar="TIME", help="All of the last 90s, 15m, 2h or 1d.")
    ] = None,
    lines: Annotated[
        int | None,
        typer.Option("--lines", "-n", metavar="N", min=0, help="How many past verdicts to show. Default 20."),
    ] = None,
    follow: Annotated[bool, typer.Option("--follow/--no-follow", "-f", help="Wait for more.")] = True,
    what_if: Annotated[
        list[float] | None,
        typer.Option(
            "--what-if",
            metavar="T",
            min=0,
            max=1,
            help="Show what blocking at T would have changed, and end.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
    redis: options.Redis = None,
    namespace: options.Namespace = None,
    config: options.Config = None,
) -> None:
    """Follow the audit trail, explain a verdict, or try another threshold on past verdicts.

    Repeat a filter to allow several values. Exit status 1: no verdict has that id.
    """
    if verdict_id is not None and what_if:
        raise UsageError("Give an id or --what-if, not both.")
    window_s = display.parse_duration(since) if since else None
    tools, hosts = ([name.lower() for name in names or ()] for names in (tool, host))  # as the trail has them

    def wanted(event: Event) -> bool:
        verdict, entry = event.verdict, event.entry
        filters = (
            (guard, [verdict.guard]),
            # An answer repeats its verdict, which must not count as a second block.
            (action, [] if event.is_answer else [verdict.action]),
            (reason, [] if event.is_answer else [verdict.reason]),
            (gateway, [entry.gateway]),
            (agent, [entry.agent_id]),
            (session, [entry.session_id]),
            (sender, [entry.sender]),
            (channel, [entry.channel]),
            (tools, [entry.tool]),
            (hosts, [entry.host]),
            (rule, event.rules),
        )
        return (
            all(not chosen or any(value in chosen for value in values) for chosen, values in filters)
            and (event.is_answer or not answers)
            and (verdict.failed or not failed)
            and (min_score is None or (verdict.score is not None and verdict.score >= min_score))
        )

    trail = Trail(Observer(load_settings(config, redis_url=redis, namespace=namespace)))
    start = trail.now - window_s if window_s else None
    if what_if and trail.whole_since:  # before it, only the warnings and blocks are left
        start = max(start or 0, trail.whole_since)
    past = filter(wanted, trail.earlier(start))
    most = _USUAL_LINES if lines is None else lines
    if verdict_id is not None:
        _explain(id_in(verdict_id), past, trail, most, as_json)
    elif what_if:
        events = list(past)
        seconds = trail.now - (start or min((event.at for event in events), default=trail.now))
        _report_replays(replay(events, what_if), seconds, most, as_json)
    else:
        show = _print_json if as_json else display.print_event
        if not as_json:
            display.print_event_head()
        for event in reversed(list(islice(past, None if since and lines is None else most))):
            show(event)
        _note_losses(trail, 0, 0)
        if follow:
            _follow(trail, wanted, show)


def _explain(start: str, past: Iterable[Event], trail: Trail, most: int, as_json: bool) -> None:
    """One id can have more entries than its verdict: an adapter's timeout, or the owner's answer."""
    found = [event for event in past if event.verdict.id.startswith(start)][::-1]
    ids = {event.verdict.id for event in found}
    if not found:
        age = display.spell_duration(trail.now - trail.whole_since)
        reach = f" Passes reach back {age}; audit_length sets the size." if trail.whole_since else ""
        _note(f"no verdict in the trail has that id.{reach} A block for redis_unavailable leaves no entry.")
        raise typer.Exit(_NOT_FOUND)
    if as_json:
        for event in found:
            _print_json(event)
    elif len(ids) > 1:
        _note(f"{len(ids):,} ids begin like that. Give more of it.")
        _list(found[-most:])
    else:
        for event in found:
            display.explain_event(event)
            if event is not found[-1]:
                display.say()
        if remedy := remedy_for(found):
            display.say(f"{'to allow':12}{remedy.command}")
            if remedy.obstacle:
                display.say(f"{'':12}It would refuse. {remedy.obstacle}", "yellow")


def _report_replays(replays: list[Replay], seconds: float, most: int, as_json: bool) -> None:
    if not replays:
        _note("the trail has no scored verdict to try that on.")
    elif as_json:
        for one in replays:
            changes = {"newlyBlocked": one.newly_blocked, "freed": one.freed}
            counts = {"scored": one.scored, "blocked": one.blocked, "wouldBlock": one.would_block}
            ids = {name: [event.verdict.id for event in events] for name, events in changes.items()}
            group = {"guard": one.guard, "detector": one.detector, "threshold": one.threshold}
            print(json.dumps(group | counts | ids | {"windowSeconds": round(seconds, 3)}))
    else:
        _print_replays(replays, seconds, most)


def _print_replays(replays: list[Replay], seconds: float, most: int) -> None:
    head = ("GUARD", "DETECTOR", "BLOCK AT", "SCORED", "BLOCKED", "WOULD BLOCK", "NEWLY BLOCKED", "FREED")
    rows = (
        (
            r.guard,
            r.detector,
            r.threshold,
            r.scored,
            r.blocked,
            r.would_block,
            len(r.newly_blocked),
            len(r.freed),
        )
        for r in replays
    )
    display.print_table(head, rows, left=2)
    display.say(f"This covers the last {display.spell_duration(seconds)}.", "dim")
    if any(one.freed for one in replays):
        display.say("FREED is at most: a scan stops at the first part that blocks.", "dim")
    changed = {id(event): event for one in replays for event in (*one.newly_blocked, *one.freed)}
    if changed and most:
        display.say()
        display.say(f"The latest {min(most, len(changed)):,} of {len(changed):,} that would change:")
        _list(sorted(changed.values(), key=lambda event: event.at)[-most:])


def _list(events: Iterable[Event]) -> None:
    display.print_event_head()
    for event in events:
        display.print_event(event)


def _follow(trail: Trail, wanted: Callable[[Event], bool], show: Callable[[Event], None]) -> None:
    lost = False
    while True:
        time.sleep(_POLL_S)
        before = trail.unreadable, trail.missed
        try:
            events = trail.poll()
        except CannotObserve as error:
            if not error.may_heal:
                raise
            if not lost:
                _note(f"{error.cause} Waiting for it.")
            lost = True
            continue
        if lost:
            _note("Redis is back.")
        lost = False
        _note_losses(trail, *before)
        for event in filter(wanted, events):
            show(event)


def _note_losses(trail: Trail, unreadable_before: int, missed_before: int) -> None:
    if unreadable := trail.unreadable - unreadable_before:
        _note(f"malformed entries left out: {unreadable:,}.")
    if missed := trail.missed - missed_before:
        _note(f"entries trimmed before they could be read: {missed:,}.")


def _print_json(event: Event) -> None:
    print(json.dumps(event.as_json()), flush=True)


def _note(message: str) -> None:
    print(f"guardq: {message}", file=sys.stderr, flush=True)
