"""A worker's entry in the audit trail."""

from guardq.audit import audit_json
from guardq.request import Request
from guardq.verdict import Reason, Verdict
from guardq_worker.pipeline.scan import Scan
from guardq_worker.settings import Settings

_EXCERPT_CHARS = 500


def audit_entry(request: Request, verdict: Verdict, settings: Settings, scan: Scan | None = None) -> str:
    """There is no scan for a job that was refused unread."""
    wanted = settings.audit_excerpts and verdict.reason is Reason.INJECTION
    excerpt = scan.worst.text[:_EXCERPT_CHARS] if wanted and scan and scan.worst else None
    return audit_json(request, verdict, excerpt)
