"""The settings that the plugin takes. A test holds this equal to its manifest, which the wheel lacks."""

import json
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter, ValidationError

from guardq import Guard, Policy
from guardq.request import MAX_NAME_CHARS
from guardq_worker.tools.doctor.finding import Finding

_Path = Annotated[str, Field(min_length=1)]


def _section(names: str, **others: Any) -> dict[str, Any]:
    fields = {field.alias: field.rebuild_annotation() for field in Policy.model_fields.values()}
    return {"enabled": bool, **{name: fields[name] for name in f"mode timeoutMs {names}".split()}, **others}


_TEXT = "maxContentLength logDetections"
_CHAT = f"{_TEXT} failOpen warnThreshold blockThreshold sensitivity"
_AGENTS = "guardAgents skipTargetAgents"
_RULES = "failOpen logBlocks guardedTools"
_DOMAINS = "allowedDomains blockedPatterns blockDirectIp resolveDns dnsTimeoutMs"

SCHEMA: dict[str, Any] = {
    "redisUrl": str | dict[str, Any],
    "namespace": Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,40}$")],
    "gatewayName": Annotated[str, Field(min_length=1, max_length=MAX_NAME_CHARS)],
    Guard.CHANNEL: _section(_CHAT),
    Guard.AGENT: _section(f"{_CHAT} {_AGENTS}"),
    Guard.CONTENT: _section(f"{_TEXT} {_AGENTS}"),
    Guard.WEB: _section(f"{_TEXT} failOpen sensitivity allowedHosts prefetch", scanTools=list[str]),
    Guard.FILE: _section(
        _RULES, configPath=_Path, agentOverrides=dict[str, dict[Literal["configPath"], _Path]]
    ),
    Guard.NETWORK: _section(f"{_RULES} {_DOMAINS}", agentOverrides=dict[str, list[str]]),
    Guard.COMMAND: _section(_RULES, configPath=_Path),
}


def schema_faults(
    given: object, schema: Mapping[str, Any] = SCHEMA, where: str = "config"
) -> Iterator[Finding]:
    """No finding quotes a value, which may be a secret."""
    if not isinstance(given, dict):
        yield _fault(f"{where} must be an object.", "Write {} for the defaults.")
        return
    for key, value in given.items():
        if key not in schema:
            close = get_close_matches(key, schema, 1, cutoff=0.75)
            fix = f"Did you mean {close[0]}?" if close else f"Remove it. {where} takes {', '.join(schema)}."
            yield _fault(f"{where}.{key[:60]} is not a setting.", fix)
        elif isinstance(schema[key], dict):
            yield from schema_faults(value, schema[key], f"{where}.{key}")
        elif cause := _why_invalid(value, schema[key]):
            yield _fault(f"{where}.{key} is not valid.", f"{cause}.")


def _why_invalid(value: object, kind: Any) -> str | None:
    if value is None:
        return "Give it a value, or leave it out"
    if isinstance(value, float) and value.is_integer():  # JavaScript has one kind of number
        value = int(value)
    try:
        TypeAdapter(kind).validate_json(json.dumps(value), strict=True)
    except ValidationError as error:
        return error.errors()[0]["msg"].replace("Input", "An item" if error.errors()[0]["loc"] else "It")
    return None


def _fault(message: str, fix: str) -> Finding:
    return Finding("plugin", "fail", f"{message} OpenClaw will refuse the file.", fix)
