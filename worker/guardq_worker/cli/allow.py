"""`guardq allow`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from guardq.audit import AuditEntry
from guardq_worker.cli import options
from guardq_worker.cli.policy import policy_path
from guardq_worker.errors import UsageError
from guardq_worker.monitoring.display import explain_event, say
from guardq_worker.monitoring.lookup import find_events, id_in
from guardq_worker.monitoring.observer import Observer
from guardq_worker.policy.document import Document
from guardq_worker.policy.narrowest import narrowest_exception
from guardq_worker.settings import Settings, load_settings

_SHORTEST_ID = 8
_STYLES = {"+": "green", "-": "red"}


def allow(
    verdict_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="The id in a block's notice.", show_default=False)
    ] = None,
    phrase: Annotated[
        str | None,
        typer.Option("--phrase", metavar="TEXT", help="Words to take out of any text before scoring."),
    ] = None,
    why: Annotated[
        str | None, typer.Option("--why", metavar="TEXT", help="The reason, kept in the file.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the change, and do not make it.")] = False,
    policy_file: Annotated[
        Path | None, typer.Option("--policy-file", metavar="PATH", help="In place of GUARDQ_POLICY_FILE.")
    ] = None,
    redis: options.Redis = None,
    namespace: options.Namespace = None,
    config: options.Config = None,
) -> None:
    """Add to the fleet's policy file the narrowest exception that passes a verdict, or a phrase.

    Exit status: 0, 2 if it cannot be allowed, or 3 if Redis cannot be read.
    """
    from guardq_worker.policy.editing import edit, with_exception, with_phrase

    if (verdict_id is None) == (phrase is None):
        raise UsageError("Give a verdict's id or --phrase, and not both.")
    if phrase is not None and not any(map(str.isalnum, phrase)):
        raise UsageError("The phrase has no words.")
    if any("\ud800" <= char <= "\udfff" for char in f"{phrase}{why}"):
        raise UsageError("The phrase or the reason is not valid UTF-8.")
    settings = load_settings(config, policy_file=policy_file, redis_url=redis, namespace=namespace)
    path, now = policy_path(settings), datetime.now(UTC).replace(microsecond=0)
    entry = _workers_entry(settings, id_in(verdict_id)) if verdict_id is not None else None

    def change(document: Document) -> str:
        if entry is None:
            return with_phrase(document, phrase or "", now, why)
        return with_exception(
            document, narrowest_exception(entry, now, why or f"A false alarm. {entry.verdict.detail}")
        )

    difference = edit(path, change, write=not dry_run)
    for line in difference:
        say(line, _STYLES.get(line[0], ""))
    if not difference:
        say(f"{path} allows this already.")
    else:
        say("Nothing was written." if dry_run else "Workers that read this file apply it within 5 s.")


def _workers_entry(settings: Settings, verdict_id: str) -> AuditEntry:
    """Gateways choose ids and write the adapters' stream, so either could stand for an attack's."""
    if len(verdict_id) < _SHORTEST_ID:
        raise UsageError(f"Give at least the first {_SHORTEST_ID} characters of the id.")
    found = [event for event in find_events(Observer(settings), verdict_id) if not event.is_answer]
    if not found:
        raise UsageError(
            "No verdict in the trail has that id. It may have been trimmed, or be another namespace's."
        )
    if len(found) > 1:
        raise UsageError(
            f"That id stands {len(found)} times in the trail, so it is not known which is meant."
        )
    (event,) = found
    explain_event(event)
    say()
    if event.source != "worker":
        raise UsageError("Only a gateway has reported that id, and only a worker's verdict can be allowed.")
    return event.entry
