"""The guardq settings that do the job of the old plugins."""

import json
from dataclasses import dataclass, field
from typing import Any

from guardq.verdict import Guard

_REDIS_URL = "redis://localhost:6379"
_ON_BY_DEFAULT = (Guard.CHANNEL, Guard.AGENT, Guard.WEB)


@dataclass
class Plan:
    sections: dict[Guard, dict[str, Any]] = field(default_factory=dict)  # of the guards that are on
    models: dict[Guard, str] = field(default_factory=dict)
    cache_dir: str | None = None
    notes: list[str] = field(default_factory=list)

    def entry(self) -> dict[str, Any]:
        """`plugins.entries.guardq`."""
        off = {guard.value: {"enabled": False} for guard in _ON_BY_DEFAULT}
        config = {
            "redisUrl": _REDIS_URL,
            **off,
            **{guard.value: keys for guard, keys in self.sections.items()},
        }
        return {"enabled": True, "hooks": {"allowConversationAccess": True}, "config": config}

    def toml(self) -> str:
        lines = [f"redis_url = {_toml(_REDIS_URL)}", f"guards = {_toml(list(self.sections))}"]
        if self.cache_dir:
            lines.append(f"cache_dir = {_toml(self.cache_dir)}")
        if self.models:
            lines += ["", "[models]", *(f"{guard} = {_toml(model)}" for guard, model in self.models.items())]
        return "\n".join(lines)


def _toml(value: str | list[Guard]) -> str:
    """JSON's strings are TOML's, apart from surrogate pairs and the controls that JSON leaves bare."""
    text = json.dumps(value, ensure_ascii=False).encode(errors="replace").decode()
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)
