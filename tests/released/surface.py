"""Lists a tree's public surface. `fixtures/surface.json` is what these functions gave at commit 58b3829."""

import ast
import inspect
import json
import pkgutil
from enum import Enum
from importlib import import_module

from pydantic import BaseModel
from typer.main import get_command

import guardq
from guardq_worker.cli.main import app


def python_names(released=None):
    """`module:name` for all that the client's modules define, with each callable's parameters."""
    modules = ["guardq", *(f"guardq.{found.name}" for found in pkgutil.iter_modules(guardq.__path__))]
    if released:
        return {name: _parameters(_find(name)) for name in released}
    names = [f"guardq:{name}" for name in guardq.__all__]
    for module in map(import_module, modules[1:]):
        for name in _defined(ast.parse(inspect.getsource(module)).body):
            names.append(f"{module.__name__}:{name}")
    return python_names(names)


def _defined(statements):
    for node in statements:
        targets = getattr(node, "targets", [getattr(node, "target", None)])
        for name in [getattr(node, "name", None), *(getattr(target, "id", None) for target in targets)]:
            if name and not name.startswith("_"):
                yield name
                if isinstance(node, ast.ClassDef):
                    yield from (f"{name}.{member}" for member in _defined(node.body))


def _find(name):
    module, _, path = name.partition(":")
    value = import_module(module)
    for step in path.split("."):
        fields = getattr(value, "__annotations__", {}) if inspect.isclass(value) else {}
        value = None if step in fields else getattr(value, step)
    return value


def _parameters(value):
    is_plain_class = inspect.isclass(value) and not issubclass(value, BaseModel | Enum | Exception)
    if not (inspect.isfunction(value) or is_plain_class) or not value.__module__.startswith("guardq"):
        return []
    return [
        [one.name, one.kind.name, one.default is one.empty and not one.kind.name.startswith("VAR")]
        for one in inspect.signature(value).parameters.values()
    ]


def commands():
    return sorted(
        f"{name} {flag}"
        for name, command in get_command(app).commands.items()
        for option in command.params
        for flag in [*option.opts, *option.secondary_opts]
    )


def log_events(root):
    calls = (
        node
        for path in (root / "worker").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "event"
    )
    return sorted({call.args[1].value for call in calls if isinstance(call.args[1], ast.Constant)})


def plugin_keys(root):
    manifest = json.loads((root / "gateway_adapter/openclaw-plugin/openclaw.plugin.json").read_text())
    top = manifest["configSchema"]["properties"]
    return sorted([*top, *(f"{name}.{key}" for name in top for key in top[name].get("properties", ()))])


def fields(value, path=""):
    """Each key of a JSON answer, by its path."""
    if isinstance(value, list):
        return {name for item in value for name in fields(item, path)}
    items = value.items() if isinstance(value, dict) else ()
    return {name for key, item in items for name in {path + key, *fields(item, f"{path}{key}.")}}


def redis_names(keys):
    """Each parameter's name stands for its value."""
    members = {name: getattr(keys, name) for name in dir(keys) if not name.startswith("_")}
    return sorted(
        member(*inspect.signature(member).parameters) if callable(member) else member
        for member in members.values()
    )
