"""The OpenAPI description, with its schemas taken from the models that the routes use."""

from importlib.metadata import version
from typing import Any

from pydantic.json_schema import models_json_schema

from guardq.verdict import Verdict
from guardq_worker.http.check import CheckRequest
from guardq_worker.http.conversation import LiteLlmRequest
from guardq_worker.http.llm_guard import PromptRequest

Schema = dict[str, Any]

_TEXT = {"type": "string"}


def describe_api() -> Schema:
    _, models = models_json_schema(
        [(model, "validation") for model in (CheckRequest, LiteLlmRequest, PromptRequest, Verdict)],
        ref_template="#/components/schemas/{model}",
    )
    schemas = models["$defs"]
    del schemas["Verdict"]["properties"]["paths"]  # never leaves the adapter
    schemas["Error"] = _object(
        message=_TEXT, details={"type": ["array", "null"], "items": {"type": "object"}}
    )
    scores: Schema = {"type": "object", "additionalProperties": {"type": "number"}}
    scanned: Schema = {"is_valid": {"type": "boolean"}, "scanners": scores}
    action = _object(action={"enum": ["NONE", "BLOCKED", "GUARDRAIL_INTERVENED"]})
    action["properties"] |= {"blocked_reason": _TEXT, "texts": {"type": "array", "items": _TEXT}}
    health = _object(status=_TEXT)
    malformed = {"422": _error("The body is malformed.")}
    check = _post("Ask a guard for a verdict", "CheckRequest", _ref("Verdict"), malformed)
    check["post"]["responses"]["413"] = _error("The body is too large.")
    return {
        "openapi": "3.1.0",
        "info": {"title": "guardq", "version": version("guardq")},
        "security": [{"bearer": []}, {"apiKey": []}],
        "paths": {
            "/v1/check": check,
            "/beta/litellm_basic_guardrail_api": _post("LiteLLM's guardrail", "LiteLlmRequest", action, {}),
            "/scan/prompt": _post("llm-guard's scan", "PromptRequest", _object(**scanned), malformed),
            "/analyze/prompt": _post(
                "llm-guard's analysis", "PromptRequest", _object(**scanned, sanitized_prompt=_TEXT), malformed
            ),
            "/metrics": {"get": {"responses": {"200": {"description": "Prometheus metrics."}}}},
            "/healthz": {
                "get": {"security": [], "responses": {"200": _json("The process is alive.", health)}}
            },
            "/readyz": {
                "get": {
                    "security": [],
                    "responses": {
                        "200": _json("Redis answers, and the needed guards have workers.", health),
                        "503": _json("A scan would fail.", health),
                    },
                }
            },
        },
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer"},
                "apiKey": {"type": "apiKey", "in": "header", "name": "x-api-key"},
            },
        },
    }


def _post(summary: str, request: str, answer: Schema, errors: Schema) -> Schema:
    responses = {
        "200": _json("The answer. A failure of the fleet is a block.", answer),
        "401": _error("The key is missing or wrong."),
        "403": _error("The server does not allow this."),
        **errors,
    }
    body = {"required": True, "content": {"application/json": {"schema": _ref(request)}}}
    return {"post": {"summary": summary, "requestBody": body, "responses": responses}}


def _error(meaning: str) -> Schema:
    return _json(meaning, _ref("Error"))


def _json(meaning: str, schema: Schema) -> Schema:
    return {"description": meaning, "content": {"application/json": {"schema": schema}}}


def _object(**properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}
