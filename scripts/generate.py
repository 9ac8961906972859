"""Writes all that follows from the table of guards: the plugin's manifest and lists, and the key tables."""

import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter
from pydantic.alias_generators import to_camel

from guardq.guards import PLUGIN_KEYS, SECRET, SHELL_TOOLS, Guard, Key
from guardq_worker.tools.plugin_settings import default_of, type_of

ROOT = Path(__file__).parents[1]
PLUGIN = ROOT / "gateway_adapter" / "openclaw-plugin"
MANUAL = ROOT / "docs" / "configuration.md"


def generated() -> dict[Path, str]:
    """Each file as it should stand."""
    manual = MANUAL.read_text()
    for name, table in {"policy": _policy_table(), "plugin": _plugin_table()}.items():
        start = manual.index("\n", manual.index(f"<!-- {name} keys -->")) + 1
        manual = manual[:start] + table + manual[manual.index("<!-- end -->", start) :]
    return {
        PLUGIN / "openclaw.plugin.json": json.dumps(_manifest(), indent=2) + "\n",
        PLUGIN / "src" / "guards.ts": _typescript(),
        MANUAL: manual,
    }


def _manifest() -> dict[str, Any]:
    secrets = [to_camel(key.name) for key in PLUGIN_KEYS if key.type == SECRET]
    schema = _object(PLUGIN_KEYS)
    for guard in Guard:
        state = "On by default" if guard.row.on_by_default else "On once this section is there"
        schema["properties"][guard] = {
            "description": f"{guard.row.screens}. {state}.",
            **_object(guard.row.keys),
        }
    return {
        "id": "guardq",
        "name": "guardq",
        "description": "Screens what agents read and do, on a fleet of guardq workers.",
        "activation": {"onStartup": True},
        "contracts": {"agentToolResultMiddleware": ["openclaw", "codex"]},
        "configContracts": {
            "secretInputs": {"paths": [{"path": name, "expected": "string"} for name in secrets]}
        },
        "uiHints": {name: {"sensitive": True} for name in secrets},
        "configSchema": schema,
    }


def _object(keys: Iterable[Key]) -> dict[str, Any]:
    properties = {to_camel(key.name): _property(key) for key in keys}
    return {"type": "object", "additionalProperties": False, "properties": properties}


def _property(key: Key) -> dict[str, Any]:
    """A default is only described: OpenClaw would fill in a declared one, and send it with each request."""
    schema = TypeAdapter(type_of(key)).json_schema()
    choices = [choice for choice in schema.get("anyOf", [schema]) if choice["type"] != "null"]
    schema = choices[0] if len(choices) == 1 else {"type": [choice["type"] for choice in choices]}
    default = "" if default_of(key) is None else f" Default {json.dumps(default_of(key))}."
    return {**schema, "description": f"{key.meaning}.{default}"}


def _typescript() -> str:
    rows = {
        guard: {
            "kind": guard.row.kind,
            "onByDefault": guard.row.on_by_default,
            "timeoutMs": guard.default("timeout_ms"),
            "mayFailOpen": guard.key("fail_open") is not None,
            "guardedTools": guard.default("guarded_tools") or [],
            "pluginKeys": [to_camel(key.name) for key in guard.row.keys if key.scope == "plugin"],
        }
        for guard in Guard
    }
    lines = "".join(f"  {guard}: {json.dumps(row)},\n" for guard, row in rows.items())
    return f"""/** Generated from gateway_adapter/guardq/guards.py by `make generate`. */

export const GUARDS = {json.dumps(list(Guard))} as const;
export type Guard = (typeof GUARDS)[number];

export const SHELL_TOOLS: readonly string[] = {json.dumps(SHELL_TOOLS)};

export interface GuardRow {{
  kind: "text" | "rules" | "leaks";
  onByDefault: boolean;
  timeoutMs: number;
  mayFailOpen: boolean;
  guardedTools: readonly string[];
  /** The keys of its section that are never sent to a worker. */
  pluginKeys: readonly string[];
}}

export const GUARD_ROWS: Record<Guard, GuardRow> = {{
{lines}}};
"""


def _policy_table() -> str:
    guards_by_row: dict[str, dict[tuple[str, str, str], list[Guard]]] = defaultdict(lambda: defaultdict(list))
    for guard in Guard:
        for key in guard.row.keys:
            guards_by_row[key.name][_default(key), key.scope, key.meaning].append(guard)
    lines = [
        f"| `{to_camel(name)}` | {_guards(guards)} | {default} | {scope} | {meaning} |\n"
        for name, rows in guards_by_row.items()
        for (default, scope, meaning), guards in rows.items()
    ]
    return "| Key | Guards | Default | Scope | Meaning |\n|---|---|---|---|---|\n" + "".join(lines)


def _plugin_table() -> str:
    lines = [f"| `{to_camel(key.name)}` | {_default(key)} | {key.meaning} |\n" for key in PLUGIN_KEYS]
    return "| Key | Default | Meaning |\n|---|---|---|\n" + "".join(lines)


def _default(key: Key) -> str:
    return "" if default_of(key) is None else f"`{json.dumps(default_of(key))}`"


def _guards(guards: list[Guard]) -> str:
    others = [f"`{guard}`" for guard in Guard if guard not in guards]
    if len(others) > 1:
        return ", ".join(f"`{guard}`" for guard in guards)
    return " but ".join(["all", *others])


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
