"""The ways to switch the guard off through OpenClaw itself, without touching a file."""

import json
import re
from collections.abc import Sequence

from guardq_worker.openclaw.calls import ToolCall
from guardq_worker.shell.options import names
from guardq_worker.shell.script import UNKNOWN

SETTINGS_TOOLS = ("gateway", "plugins", "openclaw")

_PLUGIN_CHANGES = names("disable uninstall remove install update reload")
_SETTING_CHANGES = names("config_set config_set_ref config_unset")
_KEY_PART = re.compile(r"""[^.\[\]"'\s]+""")


def call_changes_guard(call: ToolCall) -> bool:
    action = call.text("action").strip().lower()
    if call.tool == "gateway":
        return action == "config.apply" or (action == "config.patch" and "plugins" in json.dumps(call.params))
    if call.tool == "plugins":
        return action in _PLUGIN_CHANGES and _names_guard(json.dumps(call.params))
    if call.text("message").strip():  # free text, for an agent that may change any setting
        return True
    if action in _SETTING_CHANGES:
        return _reaches_guard(call.text("path"))
    if action == "plugin_uninstall":
        return _names_guard(json.dumps(call.params))
    return action == "plugin_activate_artifact"  # which plugin it replaces is inside the archive


def arguments_change_guard(words: Sequence[str]) -> bool:
    """Those of the `openclaw` command."""
    if "plugins" in words and not _PLUGIN_CHANGES.isdisjoint(words) and any(map(_names_guard, words)):
        return True
    if "config" not in words:
        return words[:1] in (("reset",), ("uninstall",))
    if "patch" in words or any(word.startswith("--batch") for word in words):
        return True
    return ("set" in words or "unset" in words) and any(map(_reaches_guard, words))


def _names_guard(text: str) -> bool:
    return "guardq" in text.lower() or UNKNOWN in text


def _reaches_guard(key: str) -> bool:
    """Whether a setting, such as `plugins["entries"].a`, is the guard's or holds it."""
    top, section, plugin, *_ = *_KEY_PART.findall(key), "", "", ""
    if top != "plugins" or section == "slots":
        return False
    return section not in ("entries", "installs") or not plugin or _names_guard(plugin)
