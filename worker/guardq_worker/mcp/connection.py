"""What the proxy needs of a way to reach a server."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Protocol

from mcp.types import JSONRPCMessage


@dataclass(frozen=True)
class Garbage:
    """Something that is no MCP message. Its text goes nowhere."""

    answers: object = None  # the id in it, if it is a broken reply


@dataclass(frozen=True)
class Undelivered:
    """A request that did not reach the server, or that it turned away."""

    request_id: object
    why: str  # in the proxy's own words


class ServerFailed(Exception):
    """The server gave no answer. The message is the proxy's own, and holds nothing that the server wrote."""


class Connection(Protocol):
    async def send(self, message: JSONRPCMessage) -> None: ...

    def messages(self) -> AsyncIterator[JSONRPCMessage | Garbage | Undelivered]:
        """Ends only by raising ServerFailed."""
