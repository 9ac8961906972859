"""What OpenClaw would refuse in the plugin's settings."""

import json
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from pydantic import TypeAdapter, ValidationError

from guardq_worker.tools.doctor.finding import Finding
from guardq_worker.tools.plugin_settings import settings_types

SCHEMA = settings_types()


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
