"""A worker's entry in the audit trail."""

import re
from contextlib import suppress
from typing import Any

from guardq.audit import audit_json
from guardq.call import bounded_name
from guardq.request import Request
from guardq.verdict import Guard, Reason, Verdict
from guardq_worker.errors import CannotJudge
from guardq_worker.openclaw.calls import tool_call
from guardq_worker.pipeline.scan import Scan
from guardq_worker.settings import Settings

_EXCERPT_CHARS = 500
_MAX_ADDRESS_CHARS = 4096
# As a browser reads it: a backslash ends the host, and what stands before the last @ is a login.
_HOST = re.compile(
    r"\s*+https?:[/\\]*+(?:[^/\\?#@\s]*+@)*+(\[[0-9a-f:.]++\]|[^/\\?#:\s]++)(?::\d*+)?(?:[/\\?#]|\s*+\Z)",
    re.IGNORECASE,
)


def audit_entry(request: Request, verdict: Verdict, settings: Settings, scan: Scan | None = None) -> str:
    """There is no scan for a job that was refused unread."""
    fields = _context(request) if settings.audit_context else {}
    if scan:
        flagged = [part.text for part in scan.flagged]
        fields["digests"] = scan.fleet_policy.digests(request, verdict, flagged) or None
        if settings.audit_excerpts and verdict.reason is Reason.INJECTION and scan.worst:
            fields["excerpt"] = scan.worst.text[:_EXCERPT_CHARS]
    return audit_json(request, verdict, **fields)


def _context(request: Request) -> dict[str, Any]:
    payload, tool, addresses = request.payload, None, []
    if isinstance(payload, dict):
        params = None
        with suppress(CannotJudge):
            tool, params, *_ = tool_call(payload)
        addresses = _addresses(payload, params)
    elif request.guard is Guard.WEB:
        addresses = [payload]
    host = next(filter(None, map(_host, addresses)), None)
    return {
        "session_id": request.session_id,
        "sender": request.sender,
        "channel": request.channel,
        "owner": request.owner or None,
        "tool": tool and bounded_name(tool),
        "host": host and bounded_name(host),
    }


def _addresses(payload: dict[str, Any], params: object) -> list[object]:
    """Where a page's address may stand. The one that it really came from is first."""
    result = payload.get("result")
    details = result.get("details") if isinstance(result, dict) else None
    holders = [holder for holder in (details, result, params, payload) if isinstance(holder, dict)]
    return [holder.get(key) for holder in holders for key in ("finalUrl", "url", "targetUrl")]


def _host(address: object) -> str | None:
    found = isinstance(address, str) and _HOST.match(address[:_MAX_ADDRESS_CHARS])
    return found[1].lower() if found else None
