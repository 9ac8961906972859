"""Carries one old plugin's settings into the plan."""

import json
import math
import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from guardq.policy import MAX_TIMEOUT_MS, Policy
from guardq.verdict import Guard
from guardq_worker.errors import UsageError
from guardq_worker.tools.migration.old_plugins import OLD_PLUGINS
from guardq_worker.tools.migration.openclaw_file import section, strings
from guardq_worker.tools.migration.plan import Plan

_OLD_DEFAULT_MODEL, _SAME_MODEL = "anthropic/claude-haiku-4-5", "anthropic/claude-haiku-4.5"
_WHOLE_NUMBERS = {"timeoutMs": MAX_TIMEOUT_MS, "dnsTimeoutMs": MAX_TIMEOUT_MS, "maxContentLength": 10**9}
# The first of these that channel-guard's settings hold tells its two versions apart.
_CHANNEL_VERSIONS = {
    **dict.fromkeys(("model", "openRouterApiKey"), "OpenRouter"),
    **dict.fromkeys(("cacheDir", "dtype"), "DeBERTa"),
    **dict.fromkeys(("maxContentLength", "timeoutMs"), "OpenRouter"),
}


class OldEntry:
    def __init__(self, guard: Guard, entry: dict[str, Any], folder: Path | None, plan: Plan) -> None:
        self._guard, self._entry, self._folder, self._plan = guard, entry, folder, plan
        self._old = OLD_PLUGINS[guard]
        self._where = f"plugins.entries.{guard}-guard.config"
        config = section(entry.get("config"), self._where)
        self._config = {key: value for key, value in config.items() if value is not None}

    def carry_over(self) -> None:
        old, config = self._old, self._config
        keys = {key: self._policy_value(key) for key in config if key in old.policy_keys}
        self._plan.sections[self._guard] = keys
        if old.worker_keys:
            self._detector()
        if old.rule_file:
            self._rule_files(keys, old.rule_file)
        for key in config:
            if key not in old.policy_keys + old.worker_keys:
                self._note(f"The unknown key {json.dumps(key)} is left out.")
        for key in self._entry:
            if key not in ("enabled", "config"):
                self._note(f"The key {json.dumps(key)}, which is outside config, is left out.")
        if "sensitivity" in keys and self._guard is not Guard.WEB:
            effect = "has no effect beside" if "warnThreshold" in keys else "stands in for the absent"
            self._note(f"sensitivity {effect} warnThreshold.")
        if self._guard is Guard.NETWORK and "allowedDomains" not in keys:
            self._note("The default allowedDomains has no package sites now. List the ones that you use.")
        for change in old.changes:
            self._note(change)

    def _note(self, text: str) -> None:
        self._plan.notes.append(f"{self._guard}-guard: {text}")

    def _wrong(self, key: str, cause: str) -> UsageError:
        return UsageError(f"{self._where}.{key}: {cause}.")

    def _policy_value(self, key: str) -> Any:
        value = self._config[key]
        if key in _WHOLE_NUMBERS and type(value) in (int, float) and value > 0:
            fitted = math.ceil(min(value, _WHOLE_NUMBERS[key]))
            if fitted != value:
                self._note(f"{key} becomes {fitted}, the nearest value that guardq takes.")
            return fitted
        if key == "agentOverrides":
            return self._overrides(section(value, f"{self._where}.{key}"))
        try:
            Policy.model_validate_json(
                json.dumps({"guardAgents" if key == "scanTools" else key: value}), strict=True
            )
        except ValidationError as error:
            raise self._wrong(key, error.errors()[0]["msg"]) from None
        return value

    def _overrides(self, overrides: dict[str, Any]) -> dict[str, Any]:
        kept: dict[str, Any] = {}
        for agent, override in overrides.items():
            where = f"agentOverrides.{agent}"
            if self._guard is Guard.NETWORK:
                if override != strings(override):
                    raise self._wrong(where, "It must be a list of domains")
                kept[agent] = override
                continue
            for key, value in section(override, f"{self._where}.{where}").items():
                if key != "configPath":
                    self._note(f"The unknown key {json.dumps(f'{where}.{key}')} is left out.")
                elif not isinstance(value, str | None):
                    raise self._wrong(f"{where}.{key}", "It must be a string")
                elif value:
                    kept[agent] = {key: self._located(value)}
        return kept

    def _rule_files(self, keys: dict[str, Any], default_name: str) -> None:
        if path := keys.pop("configPath", None):
            keys["configPath"] = self._located(path)
        elif self._folder and os.path.isfile(self._folder / default_name):  # noqa: PTH113 (never raises)
            keys["configPath"] = self._located(default_name)
        else:
            self._note(f"The built-in rules apply. If you edited its {default_name}, set configPath to that.")

    def _located(self, path: str) -> str:
        """The old plugins read a relative path from their own folder."""
        if path.startswith(("/", "~", "${", "\\")) or path[1:2] == ":":
            return path
        if self._folder is None:
            self._note(
                f"{path} was relative to the old plugin's folder, which was not found. Make it absolute."
            )
            return path
        located = os.path.normpath(self._folder / path)
        self._note(
            f"The rule file is {located}. Move it, and change configPath, before you delete that plugin."
        )
        return located

    def _text(self, key: str) -> str:
        value = self._config.get(key, "") if key in self._old.worker_keys else ""
        if not isinstance(value, str):
            raise self._wrong(key, "It must be a string")
        if "${" in value:
            self._note(f"{key} uses a variable, which guardq.toml does not expand. Write its value there.")
        return value

    def _detector(self) -> None:
        plan, config = self._plan, self._config
        uses_openrouter = self._guard is Guard.CONTENT
        if self._guard is Guard.CHANNEL:
            clue = next((key for key in _CHANNEL_VERSIONS if key in config), None)
            version = _CHANNEL_VERSIONS.get(clue or "", "DeBERTa")
            because = f"it has {clue}" if clue else "it has no key that only one version took"
            self._note(
                f"Assumed the {version} version, as {because}. If wrong, change channel under [models]."
            )
            uses_openrouter = version == "OpenRouter"
        model = self._text("model")
        if model == _OLD_DEFAULT_MODEL:
            self._note(f"{model} becomes {_SAME_MODEL}, which is how OpenRouter spells it.")
            model = _SAME_MODEL
        plan.models[self._guard] = (
            f"openrouter:{model}" if model else "openrouter" if uses_openrouter else "deberta"
        )
        if uses_openrouter:
            source = "the value of openRouterApiKey" if "openRouterApiKey" in config else "the gateway's key"
            self._note(
                f"Give the workers {source} as OPENROUTER_API_KEY. The guard needs none on the gateway."
            )
        if folder := self._text("cacheDir"):
            plan.cache_dir = plan.cache_dir or folder
            fate = (
                "becomes the workers' cache_dir" if plan.cache_dir == folder else "differs from the one kept"
            )
            self._note(f"cacheDir {fate}. Workers have one cache, and download the model afresh.")
        if "dtype" in config and "dtype" in self._old.worker_keys:
            self._note("dtype is left out: the model has only ever been fp32.")
