"""From a job to its request, and from a verdict or a refusal to what is written back."""

import logging

from guardq.audit import audit_json
from guardq.request import Request
from guardq.verdict import Reason, Verdict
from guardq_worker.errors import CannotJudge
from guardq_worker.logs import event, log
from guardq_worker.pipeline.audit import audit_entry
from guardq_worker.pipeline.scan import Scan
from guardq_worker.queue.guard_queue import GuardQueue, Job, Reply
from guardq_worker.queue.jobs import read_job, stand_in_request
from guardq_worker.settings import Settings

OVERLOADED = CannotJudge(Reason.OVERLOADED, "The workers cannot reach this text before its deadline.")


def request_in(job: Job, queue: GuardQueue) -> Request | CannotJudge:
    if job.has_callback:
        return CannotJudge(Reason.BAD_REQUEST, "A job may not name a callback or a webhook.")
    if not job.data:
        return CannotJudge(Reason.TOO_LARGE, f"The job is {job.size:,} bytes long.")
    try:
        return read_job(job.data, queue.guard)
    except CannotJudge as refusal:
        return refusal
    except Exception as error:
        return CannotJudge(Reason.BAD_REQUEST, f"The job cannot be read ({type(error).__name__}).")


def refusal(job: Job, why: CannotJudge, queue: GuardQueue, settings: Settings) -> Reply:
    request = request_in(job, queue) if why is OVERLOADED else None
    if why is not OVERLOADED:
        event(logging.WARNING, "job_refused", str(why), guard=queue.guard)
    if not isinstance(request, Request):
        request = stand_in_request(job.id, queue.guard, queue.broker.keys)
    if request is None:
        return Reply(job.id, None)
    verdict = request.unscored(why.reason, str(why))
    return Reply(job.id, verdict, audit_entry(request, verdict, settings))


def reply_to(scan: Scan, verdict: Verdict | None, settings: Settings) -> Reply:
    try:
        return Reply(
            scan.job_id, verdict, audit_entry(scan.request, verdict, settings, scan) if verdict else ""
        )
    except Exception as error:
        event(logging.ERROR, "delivery_failed", "A verdict could not be written.", error=error)
        detail = f"The worker could not write its verdict ({type(error).__name__})."
        verdict = scan.request.unscored(Reason.DETECTOR_ERROR, detail)
        return Reply(scan.job_id, verdict, audit_json(scan.request, verdict))


def log_verdict(request: Request, verdict: Verdict) -> None:
    level = logging.INFO if request.policy.wants_logged(verdict) else logging.DEBUG
    if log.isEnabledFor(level):
        fields = verdict.model_dump(
            mode="json", include={"id", "guard", "action", "reason", "score", "detector", "ms"}
        )
        event(level, "verdict", verdict.detail, gateway=request.gateway, **fields)
