"""The narrowest exception that would have passed a verdict, from its entry in the trail alone."""

from datetime import datetime

from pydantic import ValidationError

from guardq.audit import AuditEntry
from guardq.verdict import Action, Reason
from guardq_worker.errors import UsageError
from guardq_worker.guards.addresses import PRIVATE_ADDRESS_DETAILS
from guardq_worker.policy.exceptions import Allowed


def narrowest_exception(entry: AuditEntry, added: datetime, why: str | None) -> Allowed:
    """Raises UsageError where no exception fits."""
    verdict = entry.verdict
    if verdict.failed:
        raise UsageError(
            f"That was a failure ({verdict.reason}), which no exception can pass. {verdict.detail}"
        )
    if verdict.action is Action.PASS:
        raise UsageError("That verdict was a pass, so there is nothing to allow.")
    what = _host(entry) if verdict.reason is Reason.URL_REFUSED else _digests(entry)
    try:
        return Allowed.model_validate(
            {"guard": verdict.guard, "verdict": verdict.id, "added": added, "why": why, **what}
        )
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise UsageError(f"That verdict cannot be allowed: {cause}.") from None


def _host(entry: AuditEntry) -> dict[str, object]:
    if entry.verdict.detail not in PRIVATE_ADDRESS_DETAILS:
        raise UsageError(f"No exception for that host would pass this. {entry.verdict.detail}")
    if not entry.host:
        raise UsageError("The trail does not have the page's host. Add it to `allowed_hosts` under [web].")
    return {"host": entry.host}


def _digests(entry: AuditEntry) -> dict[str, object]:
    if not entry.digests:
        raise UsageError(
            "The entry has no digest: its worker had no policy file, or no key for it. "
            "Start the workers with GUARDQ_POLICY_FILE, and allow the next such verdict."
        )
    rules = tuple(dict.fromkeys(breach.rule for breach in entry.verdict.breaches))
    return {"digests": entry.digests, "rules": rules}
