"""A job is data. The function that it names is only a label, compared with ours and never imported."""

import json
import re
import zlib

from pydantic import ValidationError

from guardq.job import JOB_FUNCTION
from guardq.keys import Keys
from guardq.limits import MAX_PAYLOAD_CHARS, PAYLOAD_TOO_LARGE, TOO_DEEP, limit_exceeded
from guardq.record import FORMAT_VERSION
from guardq.request import ID_PATTERN, Request
from guardq.verdict import Guard, Reason
from guardq_worker.errors import CannotJudge

MAX_JOB_BYTES = 7 * MAX_PAYLOAD_CHARS  # JSON spends up to six bytes on a character

_ZLIB_FIRST_BYTE = b"x"  # RQ's own Queue compresses


def read_job(data: bytes, guard: Guard) -> Request:
    """Raises CannotJudge for anything but a request to this guard."""
    try:
        function, instance, arguments, keywords = json.loads(_inflate(data))
        (body,) = arguments
        version = body.get("v", FORMAT_VERSION)
    except RecursionError:
        raise CannotJudge(Reason.TOO_LARGE, TOO_DEEP) from None
    except (ValueError, TypeError, AttributeError, zlib.error):
        raise CannotJudge(Reason.BAD_REQUEST, "The job is not a request in JSON.") from None
    if function != JOB_FUNCTION or instance is not None or keywords:
        raise CannotJudge(Reason.BAD_REQUEST, f"A worker runs only {JOB_FUNCTION}, on one request.")
    if version != FORMAT_VERSION:
        raise CannotJudge(Reason.BAD_REQUEST, f"This worker reads only format {FORMAT_VERSION}. Upgrade it.")
    try:
        request = Request.model_validate(body)
    except ValidationError as error:
        # Deeper parts of the location can be keys that the sender chose.
        field = ".".join(map(str, error.errors()[0]["loc"][:2]))
        raise CannotJudge(
            Reason.BAD_REQUEST, f"The request's {field or 'body'} is missing or not valid."
        ) from None
    if request.guard is not guard:
        raise CannotJudge(Reason.BAD_REQUEST, f"A {request.guard} request was put on the {guard} queue.")
    if detail := limit_exceeded(request.payload):
        raise CannotJudge(Reason.TOO_LARGE, detail)
    return request


def _inflate(data: bytes) -> bytes:
    if not data.startswith(_ZLIB_FIRST_BYTE):
        return data
    inflater = zlib.decompressobj()
    plain = inflater.decompress(data, MAX_JOB_BYTES)
    if inflater.unconsumed_tail:
        raise CannotJudge(Reason.TOO_LARGE, PAYLOAD_TOO_LARGE)
    return plain


def stand_in_request(job_id: str, guard: Guard, keys: Keys) -> Request | None:
    """Enough to address a refusal, where the job's own request cannot be read."""
    request_id = job_id.removeprefix(keys.job_id(""))
    return Request(id=request_id, guard=guard, payload=None) if re.fullmatch(ID_PATTERN, request_id) else None
