"""The settings that the plugin takes, read from the table of guards."""

from typing import Any

from pydantic.alias_generators import to_camel

from guardq import Policy
from guardq.guards import PLUGIN_KEYS, Guard, Key


def type_of(key: Key) -> Any:
    return key.type or Policy.model_fields[key.name].rebuild_annotation()


def default_of(key: Key) -> Any:
    """None where it has no default that can be written down."""
    field = Policy.model_fields.get(key.name)
    return field.get_default(call_default_factory=True) if field and key.default is None else key.default


def settings_types() -> dict[str, Any]:
    """Each setting's type, and for a guard the types in its section."""
    return _types(PLUGIN_KEYS) | {guard: _types(guard.row.keys) for guard in Guard}


def _types(keys: tuple[Key, ...]) -> dict[str, Any]:
    return {to_camel(key.name): type_of(key) for key in keys}
