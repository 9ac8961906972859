"""What OpenClaw's version, runtimes and settings leave unguarded. The plugin logs the same at start."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from guardq import Guard, Policy
from guardq_worker.tools.doctor.finding import Finding, Level

HOST_SECTIONS = ("meta", "tools", "agents", "models", "commands", "approvals")

# The first that lets an installed plugin see a tool's result, and the one that the tests run on.
_OLDEST_HOST = "2026.6.6"
_TESTED_HOST = "2026.9.6"
_EMBEDDED = {"openclaw", "pi", "auto"}
_USE_EMBEDDED = 'Set agentRuntime.id to "openclaw" on the provider or the model.'


def host_gaps(config: Mapping[str, Any], policies: Mapping[Guard, Policy]) -> Iterator[Finding]:
    yield from _version_gaps(_at(config, "meta", "lastTouchedVersion"))
    yield from _runtime_gaps(config)
    yield from _code_mode_gaps(config)
    if Guard.REPLY in policies:
        message = (
            "reply cannot guard HTTP responses (chat completions), `openclaw agent`, or the Control UI and "
            "its history: OpenClaw has no hook for them."
        )
        yield Finding("host", "warn", message, "Put what they return to the reply guard (docs/http.md).")
    asking = [guard for guard, policy in policies.items() if policy.asks_for(guard)]
    if asking and not (
        _at(config, "commands", "ownerAllowFrom") or _at(config, "approvals", "plugin", "enabled")
    ):
        message = (
            f"No owner is named for {', '.join(asking)} to ask. A held call is then blocked, or on some "
            "channels put to whoever is writing."
        )
        yield Finding(
            "host", "warn", message, 'List the owner in commands.ownerAllowFrom, as "telegram:111".'
        )


def _version_gaps(version: object) -> Iterator[Finding]:
    upgrade = f"Upgrade OpenClaw to {_TESTED_HOST} or later."
    if not (found := re.match(r"\d{1,9}\.\d{1,9}\.\d{1,9}", str(version))):
        yield Finding(
            "host", "skip", "The file does not say which OpenClaw wrote it. The gateway's log does."
        )
    elif _numbers(found[0]) < _numbers(_OLDEST_HOST):
        message = (
            f"OpenClaw {found[0]} wrote this file. Before {_OLDEST_HOST}, tools' results are not guarded, "
            "fetched pages among them."
        )
        yield Finding("host", "fail", message, upgrade)
    elif _numbers(found[0]) < _numbers(_TESTED_HOST):
        message = f"OpenClaw {found[0]} wrote this file, and the plugin has not been tested on its hooks."
        yield Finding("host", "warn", message, upgrade)


def _runtime_gaps(config: Mapping[str, Any]) -> Iterator[Finding]:
    named = (_at(one, "id") for one in _under("agentRuntime", [config.get("models"), config.get("agents")]))
    runtimes = {name for name in named if isinstance(name, str)}
    codex = _at(config, "plugins", "entries", "codex")
    # Codex takes OpenAI's models by itself, and OpenClaw turns its plugin on for them.
    takes_a_model = any(_goes_to_codex(config, model) for model in _models(config))
    if _at(codex, "enabled") is not False and (codex is not None or takes_a_model):
        runtimes.add("codex")
    for runtime in sorted(runtimes - _EMBEDDED):
        message = (
            f"Under the {runtime[:60]} runtime, tools' results are not guarded, fetched pages among them."
        )
        if runtime == "codex":
            message = (
                "Under Codex, its hosted web search and tool search are not guarded. An attack in an "
                "attachment, or in a result of its own shell, patch or MCP tools, cannot be withheld: "
                "one that is found only stops the turn's later tool calls."
            )
        yield Finding("host", "warn", message, _USE_EMBEDDED)


def _goes_to_codex(config: Mapping[str, Any], model: str) -> bool:
    settings = [_at(config, "models", "providers", "openai"), *_under(model, config.get("agents"))]
    return model.startswith("openai/") and not any(
        _at(one, "agentRuntime", "id") in ("openclaw", "pi") for one in settings
    )


def _code_mode_gaps(config: Mapping[str, Any]) -> Iterator[Finding]:
    """Unset, it goes by the model. An object without `enabled` turns it off, and an agent's keys win."""
    given = _at(config, "tools", "codeMode")
    usual = _as_object("auto" if given is None else given)
    agents = _values(_at(config, "agents", "entries") or _at(config, "agents", "list"))
    states = []
    for agent in agents or [{}]:
        mode = usual | _as_object(_at(agent, "tools", "codeMode"))
        by_model = _under("codeMode", [_at(config, "agents", "defaults", "models"), _at(agent, "models")])
        states += [] if mode.get("executor") == "quickjs" else [mode.get("enabled"), *by_model]
    if any(states):
        level: Level = "warn" if True in states or _models(config) else "skip"
        message = (
            "Code Mode is on for most current models, and its default executor is no sandbox: a script can "
            'act without calling a tool, unseen by any guard. The "quickjs" executor is one.'
        )
        yield Finding("host", level, message, 'Set tools.codeMode to {enabled: "auto", executor: "quickjs"}.')


def _as_object(mode: object) -> dict[str, Any]:
    return mode if isinstance(mode, dict) else {} if mode is None else {"enabled": mode}


def _models(config: Mapping[str, Any]) -> list[str]:
    """The references, such as openai/gpt-5.5, that the agents are given."""
    given = list(_under("model", config.get("agents")))
    named = [
        *given,
        *_under("primary", given),
        *(one for each in _under("fallbacks", given) for one in _values(each)),
    ]
    return [model for model in named if isinstance(model, str)]


def _under(key: str, value: object) -> Iterator[Any]:
    """Whatever has this key, at any depth."""
    ahead = [value]
    while ahead:
        holder = ahead.pop()
        if isinstance(holder, dict) and key in holder:
            yield holder[key]
        ahead += _values(holder)


def _values(holder: object) -> list[Any]:
    return list(holder.values()) if isinstance(holder, dict) else holder if isinstance(holder, list) else []


def _at(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _numbers(version: str) -> list[int]:
    return list(map(int, version.split(".")))
