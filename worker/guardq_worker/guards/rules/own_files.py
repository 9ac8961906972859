"""The guard's own files, and OpenClaw's secrets wherever its folder is. Each path here ends in a slash."""

import re

from guardq_worker.guards.rules.file_use import Act, Use
from guardq_worker.shell.script import UNKNOWN

_CONFIG = "openclaw.json/"
_SECRETS = (_CONFIG, "credentials/", "identity/", "devices/", "guardq/flow-secret/")
_ANY_SECRET = re.compile("|".join(map(re.escape, _SECRETS)))
# As the shell reader spells what these variables name.
_OWN_VARIABLE = re.compile(
    rf"/{UNKNOWN}/(?:\$(?:GUARDQ_POLICY_FILE|OPENCLAW_CONFIG_PATH)|\.openclaw/guardq/)", re.IGNORECASE
)
_MCP_PINS = "/guardq/mcp-pins/"  # the tool descriptions that `guardq mcp` has accepted
_ABOVE_MCP_PINS = ("/state/guardq/", "/.local/state/", "/.local/")


def changes_own_file(use: Use, path: str, protected: tuple[str, ...]) -> bool:
    if use.act is Act.READ and not use.guessed:
        return False
    if use.act is Act.DELETE and path.endswith((f"/{UNKNOWN}/", "/*/")) and path != f"/{UNKNOWN}/":
        path = path[:-2]  # all that is in the folder
    if path.startswith(protected) or _MCP_PINS in path or _OWN_VARIABLE.match(path):
        return True
    return bool(use.reach) and (
        path.endswith(_ABOVE_MCP_PINS) or any(each.startswith(path) for each in protected)
    )


def is_openclaw_secret(path: str, protected: tuple[str, ...]) -> bool:
    if not protected or not _ANY_SECRET.search(path):
        return False
    folders = [each.removesuffix(_CONFIG) for each in protected if each.endswith("/" + _CONFIG)]
    return path.startswith(tuple(folder + name for folder in folders for name in _SECRETS))
