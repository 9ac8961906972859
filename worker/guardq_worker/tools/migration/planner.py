"""Finds the old plugins that a gateway runs, and makes a plan of them."""

import os
from pathlib import Path
from typing import Any

from guardq_worker.errors import UsageError
from guardq_worker.tools.migration.old_entry import OldEntry
from guardq_worker.tools.migration.old_plugins import OLD_PLUGINS
from guardq_worker.tools.migration.openclaw_file import read_plugins, section, strings
from guardq_worker.tools.migration.plan import Plan


def plan_migration(path: Path) -> Plan:
    plugins = read_plugins(path)
    entries = section(plugins.get("entries"), "plugins.entries")
    plan = Plan()
    found = []
    for guard in OLD_PLUGINS:
        name = f"{guard}-guard"
        folder = _folder_of(name, plugins, path)
        if name not in entries and folder is None:
            continue
        found.append(name)
        entry = section(entries.get(name), f"plugins.entries.{name}")
        if cause := why_off(name, entry, plugins):
            plan.notes.append(f"{name}: It was off ({cause}), so it stays off and its settings are left out.")
        else:
            OldEntry(guard, entry, folder, plan).carry_over()
    if not plan.sections:
        names = ", ".join(f"{guard}-guard" for guard in OLD_PLUGINS)
        raise UsageError("\n".join([f"{path} runs none of {names}.", *plan.notes]))
    plan.notes += [
        f"Point redisUrl and redis_url at your Redis, then remove {', '.join(found)} from the gateway.",
        "With no worker or no Redis a guard blocks, unless it has failOpen. A timeout blocks even then.",
    ]
    if plugins.get("allow"):
        plan.notes.append('Add "guardq" to plugins.allow, or OpenClaw will not load it.')
    if "guardq" in entries:
        plan.notes.append("The file has a guardq entry already. Nothing was taken from it.")
    return plan


def why_off(name: str, entry: dict[str, Any], plugins: dict[str, Any]) -> str | None:
    if not isinstance(entry.get("enabled", True), bool):
        raise UsageError(f"plugins.entries.{name}.enabled must be true or false.")
    allowed = strings(plugins.get("allow"))
    causes = {
        "plugins.enabled is false": plugins.get("enabled") is False,
        "enabled is false": entry.get("enabled") is False,
        "it is in plugins.deny": name in strings(plugins.get("deny")),
        "it is not in plugins.allow": bool(allowed) and name not in allowed,
    }
    return next((cause for cause, holds in causes.items() if holds), None)


def _folder_of(name: str, plugins: dict[str, Any], config_file: Path) -> Path | None:
    """Where the plugin is installed. OpenClaw runs an installed plugin even if it has no entry."""
    install = section(
        section(plugins.get("installs"), "plugins.installs").get(name), f"plugins.installs.{name}"
    )
    loaded = strings(section(plugins.get("load"), "plugins.load").get("paths"))
    paths = [path for path in loaded if Path(path.replace("\\", "/")).name == name]
    paths += strings([install.get("installPath"), install.get("sourcePath")])
    beside = config_file.absolute().parent
    if paths:
        return beside / os.path.expanduser(paths[0])  # noqa: PTH111 (Path's raises for an unknown user)
    return folder if os.path.isdir(folder := beside / "extensions" / name) else None  # noqa: PTH112
