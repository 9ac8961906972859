"""The messages that the proxy writes itself, and reading those whose shape nobody has checked."""

import secrets
from typing import Any, TypeAlias

from mcp.types import (
    INTERNAL_ERROR,
    PROTOCOL_VERSION_META_KEY,
    ErrorData,
    JSONRPCError,
    JSONRPCNotification,
    JSONRPCRequest,
    JSONRPCResponse,
    RequestId,
)

from guardq import Verdict

Reply: TypeAlias = JSONRPCResponse | JSONRPCError

CALL = "tools/call"
CANCELLED = "notifications/cancelled"
PROGRESS = "notifications/progress"


class Refused(Exception):
    """Ends one request. The message is for the host's model, so it holds nothing that the server wrote."""


def explained(what: str, *verdicts: Verdict) -> str:
    causes = (f"{it.guard} guard, {it.reason}, id {it.id}: {it.detail}".rstrip(": ") for it in verdicts)
    return "\n".join([f"guardq {what}.", *causes])


def field(holder: object, key: str) -> Any:
    return holder.get(key) if isinstance(holder, dict) else None


def is_id(value: object) -> bool:
    return isinstance(value, int | str)


def own_id() -> str:
    """Neither side can guess it, so neither can answer for the other."""
    return f"guardq-{secrets.token_hex(16)}"


def meta_of(request: JSONRPCRequest) -> dict[str, Any]:
    meta = field(request.params, "_meta")
    return meta if isinstance(meta, dict) else {}


def is_stateless(request: JSONRPCRequest) -> bool:
    """From protocol 2026-07-28 there is no handshake, and each request says what the host can do."""
    return PROTOCOL_VERSION_META_KEY in meta_of(request)


def result_for(request: JSONRPCRequest, result: dict[str, Any]) -> JSONRPCResponse:
    return JSONRPCResponse(jsonrpc="2.0", id=request.id, result=result)


def error_for(request: JSONRPCRequest, message: str, code: int = INTERNAL_ERROR) -> JSONRPCError:
    return JSONRPCError(jsonrpc="2.0", id=request.id, error=ErrorData(code=code, message=message))


def refusal_for(request: JSONRPCRequest, message: str, code: int = INTERNAL_ERROR) -> Reply:
    """A tool error where the host expects a tool's result, since only that reaches the model."""
    if request.method not in (CALL, "tasks/result") or field(request.params, "task") is not None:
        return error_for(request, message, code)
    result = {"content": [{"type": "text", "text": message}], "isError": True}
    return result_for(request, result | {"resultType": "complete"} if is_stateless(request) else result)


def cancellation(request_id: RequestId) -> JSONRPCNotification:
    return JSONRPCNotification(jsonrpc="2.0", method=CANCELLED, params={"requestId": request_id})
