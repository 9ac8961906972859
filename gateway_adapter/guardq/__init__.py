"""The Python adapter of guardq, a prompt-injection firewall for fleets of AI agents."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

__all__ = ["Action", "AsyncClient", "Client", "Guard", "Policy", "Reason", "Request", "Verdict"]

if TYPE_CHECKING:
    from guardq.async_client import AsyncClient
    from guardq.client import Client
    from guardq.policy import Policy
    from guardq.request import Request
    from guardq.verdict import Action, Guard, Reason, Verdict
else:
    # pytest imports this package for its plugin in every run, so nothing is loaded until it is used.
    _MODULES = {
        "AsyncClient": "async_client",
        "Client": "client",
        "Policy": "policy",
        "Request": "request",
        **dict.fromkeys(("Action", "Guard", "Reason", "Verdict"), "verdict"),
    }

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            globals()[name] = getattr(import_module(f"guardq.{_MODULES[name]}"), name)
            return globals()[name]
        if name.isidentifier() and find_spec(f"guardq.{name}"):
            return import_module(f"guardq.{name}")
        raise AttributeError(f"module 'guardq' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
