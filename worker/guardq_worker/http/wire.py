"""JSON in and out. No error quotes the body that caused it."""

import asyncio
import json
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

_UPLOAD_S = 30.0
_MOST_PROBLEMS = 10
_MAX_NAME_CHARS = 40

Model = TypeVar("Model", bound=BaseModel)


class Refusal(Exception):
    """Ends a request with this status, in the envelope that llm-guard's clients know."""

    def __init__(self, status: int, message: str, details: list[dict[str, Any]] | None = None) -> None:
        super().__init__(message)
        self.status, self.details = status, details

    def response(self) -> Response:
        response = json_response({"message": str(self), "details": self.details}, self.status)
        if self.status == 401:
            response.headers["www-authenticate"] = "Bearer"
        return response


class TooLarge(Refusal):
    def __init__(self, limit: int) -> None:
        super().__init__(413, f"The request is larger than {limit:,} bytes.")


def json_response(content: object, status: int = 200) -> Response:
    # As ASCII, since a caller's text may hold a lone surrogate.
    return Response(json.dumps(content), status, media_type="application/json")


async def read_body(request: Request, model: type[Model], limit: int) -> Model:
    try:
        return model.model_validate(json.loads(await _receive(request, limit)))
    except ValidationError as error:
        raise invalid(error) from None
    except (ValueError, RecursionError):
        problem = {"type": "json_invalid", "loc": ["body"], "msg": "The body is not valid JSON."}
        raise Refusal(422, "Validation failed", [problem]) from None


def invalid(error: ValidationError) -> Refusal:
    problems = [
        {
            "type": problem["type"],
            "loc": ["body", *(str(step)[:_MAX_NAME_CHARS] for step in problem["loc"])],
            "msg": problem["msg"].removeprefix("Value error, "),
        }
        for problem in error.errors()[:_MOST_PROBLEMS]
    ]
    return Refusal(422, "Validation failed", problems)


async def _receive(request: Request, limit: int) -> bytearray:
    """Reads past the limit and discards: a client that is cut off sees a network error, and may fail open."""
    body, size = bytearray(), 0
    try:
        async with asyncio.timeout(_UPLOAD_S):
            async for chunk in request.stream():
                if (size := size + len(chunk)) <= limit:
                    body += chunk
    except (TimeoutError, ClientDisconnect):
        if size <= limit:
            raise Refusal(408, "The request's body did not arrive.") from None
    if size > limit:
        raise TooLarge(limit)
    return body
