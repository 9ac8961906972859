"""From the file's values to a policy. Anything unknown is refused, since a misspelt key protects nothing."""

import json
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

from pydantic import TypeAdapter, ValidationError
from pydantic.alias_generators import to_snake

from guardq.guards import Guard
from guardq.policy import Policy
from guardq_worker.errors import CannotJudge
from guardq_worker.policy.document import Document, Keys
from guardq_worker.policy.exceptions import Allowed
from guardq_worker.policy.fleet_policy import Sections

_NAMED_SECTIONS = ("gateways", "agents", "senders")
_TOP_KEYS = ("allowed_phrases", "exceptions", *Guard, *_NAMED_SECTIONS, "owner")


def read_phrases(document: Document) -> tuple[str, ...]:
    phrases = document.values.get("allowed_phrases", [])
    if not isinstance(phrases, list) or not all(isinstance(one, str) and one.strip() for one in phrases):
        document.fail(("allowed_phrases",), "it is a list of phrases, none of them blank")
    return tuple(phrases)


def read_exceptions(document: Document) -> list[Allowed]:
    tables = document.values.get("exceptions", [])
    if not isinstance(tables, list):
        document.fail(("exceptions",), "each is a table under [[exceptions]]")
    exceptions = []
    for index, table in enumerate(tables):
        try:
            exceptions.append(Allowed.model_validate(table))
        except ValidationError as error:
            problem = error.errors()[0]
            place = () if problem["type"] == "missing" else problem["loc"][:1]
            cause = f"`{problem['loc'][0]}` is missing" if problem["type"] == "missing" else _cause(error)
            document.fail(("exceptions", index, *place), cause)
    return exceptions


def read_sections(document: Document) -> Sections:
    values = _table(document, (), document.values, _TOP_KEYS)
    by_scope: dict[tuple[str, ...], object] = {
        (): {name: table for name, table in values.items() if name in tuple(Guard)},
        ("owner",): values.get("owner", {}),
    }
    for kind in _NAMED_SECTIONS:
        for name, guards in _table(document, (kind,), values.get(kind, {})).items():
            if kind == "senders" and not all(name.partition(":")):
                document.fail((kind, name), 'a sender is channel:id, as in [senders."telegram:111".channel]')
            by_scope[kind, name] = guards
    return {
        (*scope, guard): _section(document, (*scope, guard), Guard(guard), table)
        for scope, guards in by_scope.items()
        for guard, table in _table(document, scope, guards, tuple(Guard)).items()
    }


def _section(document: Document, place: Keys, guard: Guard, table: object) -> dict[str, Any]:
    section = {}
    for name, value in _table(document, place, table, [key.name for key in guard.row.keys]).items():
        key = guard.key(name)
        if key is None or key.scope != "fleet":
            document.fail((*place, name), "it stays with the gateway, so set it in the plugin or the client")
        try:
            as_json = json.dumps(value)
            if key.type:
                TypeAdapter(key.type).validate_json(as_json, strict=True)
            alone = Policy.model_validate_json(f'{{"{name}": {as_json}}}', strict=True)
            if isinstance(value, list | dict):
                _check_lists(guard, alone)
            section[name] = getattr(alone, name)
        except TypeError:
            document.fail((*place, name), "it does not take a date or a time")
        except (ValueError, CannotJudge) as error:
            document.fail((*place, name), _cause(error))
    return section


def _check_lists(guard: Guard, policy: Policy) -> None:
    """A bad pattern or rule id would otherwise block every call. Only a file with lists loads the rules."""
    from guardq_worker.guards.rules.policy_check import check_policy

    check_policy(guard, policy)


def _table(document: Document, place: Keys, value: object, known: Collection[str] = ()) -> dict[str, Any]:
    if not isinstance(value, dict):
        document.fail(place, "it must be a table")
    for name in value:
        if known and name not in known:
            document.fail((*place, name), _unknown(name, known))
    return value


def _unknown(name: str, known: Collection[str]) -> str:
    if name == "allowed_phrases":
        return "it stands at the top of the file, before the first table"
    if close := get_close_matches(to_snake(name), known, 1, cutoff=0.75):
        return f"there is no such key. Did you mean {close[0]}"
    return f"there is no such key here. The keys are {', '.join(known)}"


def _cause(error: Exception) -> str:
    message = error.errors()[0]["msg"] if isinstance(error, ValidationError) else str(error)
    message = message.removeprefix("Value error, ").removesuffix(".")
    return message.replace("Extra inputs are not permitted", "there is no such key").replace("Input", "it")
