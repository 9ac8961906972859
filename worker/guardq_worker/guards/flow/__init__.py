"""The `flow` guard."""

from guardq.request import Request
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.base import Reading


def read_flow(request: Request) -> Reading:
    raise CannotJudge(Reason.DETECTOR_ERROR, f"This worker cannot judge {request.guard} yet.")
