"""The plugin's entry in an openclaw.json: what it turns on, and what is amiss in it."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

from pydantic import SecretStr

from guardq import Guard, Policy
from guardq.address import connect
from guardq.conversations import Conversations
from guardq.keys import DEFAULT_NAMESPACE
from guardq_worker.settings import Settings
from guardq_worker.tools.doctor.finding import Finding
from guardq_worker.tools.doctor.plugin_host import HOST_SECTIONS, host_gaps
from guardq_worker.tools.doctor.plugin_schema import schema_faults
from guardq_worker.tools.migration.openclaw_file import read_sections, section
from guardq_worker.tools.migration.planner import why_off

ON_BY_DEFAULT = tuple(guard for guard in Guard if guard.row.on_by_default)

_ENTRY = "plugins.entries.guardq"
_VARIABLE = re.compile(r"(\$?)\$\{([A-Z_][A-Z0-9_]*)\}")
_LOGIN_OPTIONS = {"username", "password", "db", "sentinel_username", "sentinel_password"}
_TLS_OPTIONS = {"ssl_ca_certs", "ssl_certfile", "ssl_keyfile"}


@dataclass
class Gateway:
    findings: list[Finding] = field(default_factory=list)
    policies: dict[Guard, Policy] = field(default_factory=dict)  # of the guards that are on
    fleet: Settings | None = None  # None: where it connects is not known


class _Unresolved(Exception):
    """Only the gateway knows this value."""


def read_gateway(path: Path) -> Gateway:
    """Raises UsageError for a file that cannot be read."""
    host = read_sections(path, ("plugins", *HOST_SECTIONS))
    plugins = section(host.get("plugins"), "plugins")
    entries = section(plugins.get("entries"), "plugins.entries")
    if "guardq" not in entries:
        fix = "Install the plugin (docs/openclaw.md). `guardq migrate` converts the older guard plugins."
        return Gateway([Finding("plugin", "fail", f"{path} has no {_ENTRY}.", fix)])
    entry = section(entries["guardq"], _ENTRY)
    hooks = section(entry.get("hooks"), f"{_ENTRY}.hooks")
    gateway = Gateway([*_loading_faults(plugins, entries), *_hook_faults(hooks)])
    unset: list[str] = []
    config = _expanded(entry.get("config", {}), unset)
    if unset:
        message = (
            f"The settings use {', '.join(dict.fromkeys(unset))}, not set here, so they are not checked."
        )
        gateway.findings.append(Finding("plugin", "warn", message, "Run this in the gateway's environment."))
    elif faults := list(schema_faults(config)):
        gateway.findings += faults
    else:
        gateway.policies = _policies(config)
        gateway.findings += _policy_faults(gateway.policies, hooks)
        gateway.findings += _secret_faults(config.get("flowSecret"))
        _find_fleet(gateway, config)
    gateway.findings += host_gaps(host, gateway.policies)
    return gateway


def _loading_faults(plugins: dict[str, Any], entries: dict[str, Any]) -> Iterator[Finding]:
    def why_not_loaded(name: str) -> str | None:
        return why_off(name, section(entries[name], f"plugins.entries.{name}"), plugins)

    if cause := why_not_loaded("guardq"):
        fix = "Turn it on, with guardq in plugins.allow if that list is there, and not in plugins.deny."
        yield Finding("plugin", "fail", f"OpenClaw will not load the plugin: {cause}.", fix)
    for name in (f"{guard}-guard" for guard in Guard):
        if name in entries and not why_not_loaded(name):
            fix = "Carry its settings over with `guardq migrate`, and remove it."
            yield Finding("plugin", "warn", f"The older plugin {name} is on too.", fix)


def _hook_faults(hooks: dict[str, Any]) -> Iterator[Finding]:
    if hooks.get("allowConversationAccess") is not True:
        message = "HTTP requests, `openclaw agent` and other agents' replies are not guarded."
        fix = f"Run `openclaw config set {_ENTRY}.hooks.allowConversationAccess true`."
        yield Finding("plugin", "fail", message, fix)
    if hooks.get("allowPromptInjection") is False:
        message = "A warning cannot be shown to the model."
        yield Finding("plugin", "warn", message, f"Remove {_ENTRY}.hooks.allowPromptInjection.")


def _expanded(value: Any, unset: list[str]) -> Any:
    """As OpenClaw does it: ${NAME} is a variable, and $${NAME} is not."""

    def variable(match: re.Match[str]) -> str:
        if match[1]:
            return match[0][1:]
        if not os.environ.get(match[2]):
            unset.append(match[2])
        return os.environ.get(match[2], "")

    if isinstance(value, list):
        return [_expanded(item, unset) for item in value]
    if isinstance(value, dict):
        return {key: _expanded(item, unset) for key, item in value.items()}
    return _VARIABLE.sub(variable, value) if isinstance(value, str) else value


def _policies(config: dict[str, Any]) -> dict[Guard, Policy]:
    sections = {guard: config.get(guard, {}) for guard in Guard if guard in config or guard in ON_BY_DEFAULT}
    return {guard: Policy(**keys) for guard, keys in sections.items() if keys.get("enabled", True)}


def _policy_faults(policies: dict[Guard, Policy], hooks: dict[str, Any]) -> Iterator[Finding]:
    if not policies:
        yield Finding(
            "plugin", "fail", "Every guard is off.", "Remove `enabled: false` from a guard's section."
        )
        return
    yield Finding("plugin", "ok", f"The settings are valid, and turn on {', '.join(policies)}.")
    limit = section(hooks.get("timeouts"), "hooks.timeouts").get("before_dispatch", hooks.get("timeoutMs"))
    if isinstance(limit, int | float) and any(0 < limit < p.timeout_for(g) for g, p in policies.items()):
        message = f"The hooks' own limit of {limit:g} ms shortens the guards' timeoutMs."
        yield Finding("plugin", "warn", message, f"Remove the limit from {_ENTRY}.hooks.")
    for guard, policy in policies.items():
        for message, fix in _doubts(guard, policy):
            yield Finding("plugin", "warn", f"{guard}: {message}", fix)


def _secret_faults(secret: object) -> Iterator[Finding]:
    if isinstance(secret, dict):
        secret = os.environ.get(str(secret.get("id"))) if secret.get("source") == "env" else None
    try:
        Conversations(secret if isinstance(secret, str) else None)
    except ValueError as error:
        yield Finding("plugin", "fail", "flowSecret cannot be used, so everything is blocked.", str(error))


def _doubts(guard: Guard, policy: Policy) -> Iterator[tuple[str, str]]:
    if policy.mode == "monitor":
        yield (
            "it only monitors, and blocks nothing.",
            "Remove `mode` once `guardq tail` shows what you expect.",
        )
    if policy.fail_open:
        yield "everything passes while the fleet is down.", "Remove failOpen, unless you accept that."
    if (policy.warn_at(guard) or 0) > policy.block_at(guard):
        yield "it blocks before it warns, so it never warns.", "Set warnThreshold below blockThreshold."
    overrides = (each.get("configPath") for each in policy.agent_overrides.values() if isinstance(each, dict))
    for path in (policy.config_path, *overrides):
        if isinstance(path, str) and not os.path.exists(os.path.expanduser(path)):  # noqa: PTH110, PTH111
            yield f"there is no rule file {path} here.", "Give its whole path, on the gateway's machine."


def _find_fleet(gateway: Gateway, config: dict[str, Any]) -> None:
    try:
        url = _checked_url(config.get("redisUrl", "redis://localhost:6379"))
    except _Unresolved as secret:
        fix = "Run this in the gateway's environment, or give the same address with --redis."
        gateway.findings.append(Finding("plugin", "warn", f"redisUrl is not checked: {secret}.", fix))
    except ValueError as error:
        gateway.findings.append(Finding("plugin", "fail", "redisUrl cannot be used.", str(error)))
    else:
        gateway.fleet = Settings(
            redis_url=SecretStr(url), namespace=config.get("namespace", DEFAULT_NAMESPACE)
        )


def _checked_url(given: str | dict[str, Any]) -> str:
    if isinstance(given, dict):
        if given.get("source") != "env":
            raise _Unresolved("only OpenClaw can read that secret")
        if not (url := os.environ.get(str(given.get("id")))):
            raise _Unresolved("its variable is not set here")
        given = url
    connect(given)
    # The plugin takes fewer forms than Python's client.
    known = _LOGIN_OPTIONS | (_TLS_OPTIONS if given.startswith("rediss") else set())
    if not given.startswith("redis") or parse_qs(given.partition("?")[2]).keys() - known:
        raise ValueError(
            f"Write a redis:// or rediss:// address, with no option but {', '.join(sorted(known))}."
        )
    return given
