"""The tool call in a hook's payload, whether it is made directly or through `tool_call`."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from guardq.limits import MAX_DEPTH, TOO_DEEP
from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.openclaw.payloads import Path, bad_request

DISPATCHER = "tool_call"
AGENT_TOOLS = ("sessions_send", "sessions_spawn")


class ToolCall(NamedTuple):
    tool: str | None  # in lower case, without its "openclaw:core:". None if the payload names no tool
    params: Mapping[str, Any]
    derived_paths: tuple[str, ...] = ()
    # Where `params` stands in the payload. If `serialized`, this is the JSON string that holds it.
    path: Path = ("params",)
    serialized: bool = False

    def text(self, key: str) -> str:
        """A parameter, or "" if it is absent."""
        value = self.params.get(key)
        if value is not None and not isinstance(value, str):
            raise bad_request(f"The tool call's `{key}` is not a string.")
        return value or ""


def tool_call(payload: Mapping[str, object]) -> ToolCall:
    """The real tool and its parameters. Raises CannotJudge if either cannot be told."""
    name, params = payload.get("toolName"), payload.get("params")
    tool = None if name is None else tool_name(name)
    path: Path = ("params",)
    serialized = False
    for _ in range(MAX_DEPTH):
        if params is None:
            params = {}
        if not isinstance(params, dict):
            raise bad_request("A tool call's `params` must be an object.")
        if tool != DISPATCHER:
            return ToolCall(tool, params, _derived_paths(payload), path, serialized)
        if not isinstance(params.get("id"), str):
            raise bad_request("A `tool_call` needs its tool's `id`.")
        tool, params = tool_name(params["id"]), params.get("args")
        if not serialized:
            path += ("args",)
        if isinstance(params, str):
            params, serialized = _parsed(params), True
    raise CannotJudge(Reason.TOO_LARGE, TOO_DEEP)


def tool_name(name: object) -> str:
    """`web_fetch`, from that name or from an id such as `openclaw:core:web_fetch`."""
    if not isinstance(name, str) or not (tool := name.rpartition(":")[2].strip().lower()):
        raise bad_request("`toolName` must be a tool's name.")
    return tool


def _parsed(args: str) -> object:
    try:
        return json.loads(args)
    except ValueError:
        raise bad_request("A `tool_call`'s `args` must be an object, or an object in JSON.") from None
    except RecursionError:
        raise CannotJudge(Reason.TOO_LARGE, TOO_DEEP) from None


def _derived_paths(payload: Mapping[str, object]) -> tuple[str, ...]:
    derived = payload.get("derivedPaths")
    return tuple(path for path in derived if isinstance(path, str)) if isinstance(derived, list) else ()
