"""JSON in and out. No error quotes the body that caused it."""

import asyncio
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

MAX_BODY_VALUES = 200_000

_UPLOAD_S = 30.0
_SMALL_BYTES = 16_000
# One thread: more would only share the interpreter, and take it from the event loop more often.
_READER = ThreadPoolExecutor(1, thread_name_prefix="body")
_MAX_DIGITS = 400
_MOST_PROBLEMS = 10
_MOST_LISTED = 1000  # pydantic lists all of its errors or none, and that is slow
_MAX_NAME_CHARS = 40

Model = TypeVar("Model", bound=BaseModel)
T = TypeVar("T")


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
    def __init__(self, message: str) -> None:
        super().__init__(413, message)


def json_response(content: object, status: int = 200) -> Response:
    # As ASCII, since a caller's text may hold a lone surrogate.
    return Response(json.dumps(content), status, media_type="application/json")


async def work_on(body: bytearray, read: Callable[[bytearray], T]) -> T:
    """A large body is read off the event loop, so that other callers are answered meanwhile."""
    if len(body) <= _SMALL_BYTES:
        return read(body)
    return await asyncio.get_running_loop().run_in_executor(_READER, read, body)


def parse_body(body: bytearray, model: type[Model]) -> Model:
    try:
        return model.model_validate(parse_json(body.decode(json.detect_encoding(body), "surrogatepass")))
    except ValidationError as error:
        raise invalid(error) from None
    except ValueError:
        problem = {"type": "json_invalid", "loc": ["body"], "msg": "The body is not valid JSON."}
        raise Refusal(422, "Validation failed", [problem]) from None


def parse_json(text: str) -> Any:
    """The parser holds the interpreter until it ends, so millions of values are refused unparsed."""
    if len(text) > MAX_BODY_VALUES and _has_too_many_values(text):
        raise TooLarge(f"The request holds more than {MAX_BODY_VALUES:,} JSON values.")
    try:
        return json.loads(text, parse_int=_integer)
    except RecursionError:
        raise ValueError("The JSON is nested too deeply.") from None


def _integer(digits: str) -> int:
    """Converting one takes time by the square of its length, here and again in the worker."""
    if len(digits) > _MAX_DIGITS:
        raise TooLarge(f"The request holds a number of more than {_MAX_DIGITS} digits.")
    return int(digits)


def _has_too_many_values(text: str) -> bool:
    plain = text.replace("\\\\", "").replace('\\"', "")
    if plain.count('"') > 4 * MAX_BODY_VALUES:  # a key and a string for each
        return True
    outside_strings = "".join(plain.split('"')[::2])
    return sum(map(outside_strings.count, ",[{")) > MAX_BODY_VALUES


def invalid(error: ValidationError, place: str = "body") -> Refusal:
    if error.error_count() > _MOST_LISTED:
        problem = {"type": "too_many", "loc": [place], "msg": f"{error.error_count():,} fields are invalid."}
        return Refusal(422, "Validation failed", [problem])
    problems = [
        {
            "type": problem["type"],
            "loc": [place, *(str(step)[:_MAX_NAME_CHARS] for step in problem["loc"])],
            "msg": problem["msg"].removeprefix("Value error, "),
        }
        for problem in error.errors()[:_MOST_PROBLEMS]
    ]
    return Refusal(422, "Validation failed", problems)


async def receive_body(request: Request, limit: int) -> bytearray:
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
        raise TooLarge(f"The request is larger than {limit:,} bytes.")
    return body
