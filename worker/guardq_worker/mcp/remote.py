"""A Streamable HTTP server. A host on stdio sends no headers, so they are made here from its messages."""

import json
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any

import anyio
import httpx2
from mcp.client.streamable_http import MCP_SESSION_ID, streamable_http_client
from mcp.shared import inbound
from mcp.shared.message import ClientMessageMetadata, SessionMessage
from mcp.types import PROTOCOL_VERSION_META_KEY, JSONRPCError, JSONRPCMessage, JSONRPCRequest, JSONRPCResponse

from guardq_worker.mcp.connection import Garbage, ServerFailed, Undelivered
from guardq_worker.mcp.pipes import MAX_MESSAGE_BYTES
from guardq_worker.mcp.replies import field, meta_of

_CONNECT_S = 10


class RemoteServer:
    def __init__(self) -> None:
        self.streams: Any = None
        self._session_ended = False
        self._statuses: dict[object, int] = {}
        self._version: str | None = None
        self._handshake: object = None
        self._header_parameters: dict[str, dict[tuple[str, ...], str]] = {}

    async def send(self, message: JSONRPCMessage) -> None:
        if isinstance(message, JSONRPCRequest) and message.method == "initialize":
            self._handshake, self._version = message.id, None
        metadata = ClientMessageMetadata(headers=self._headers(message))
        with suppress(anyio.BrokenResourceError, anyio.ClosedResourceError):  # `messages` reports it
            await self.streams[1].send(SessionMessage(message, metadata))

    async def messages(self) -> AsyncIterator[JSONRPCMessage | Garbage | Undelivered]:
        async for received in self.streams[0]:
            if self._session_ended:
                raise ServerFailed("The MCP server has ended the session.")
            if isinstance(received, Exception):
                yield Garbage()
            elif isinstance(message := received.message, JSONRPCError):
                yield self._explained(message, getattr(received.metadata, "cause", None))
            else:
                if isinstance(message, JSONRPCResponse):
                    self._learn_from(message)
                yield message
        raise ServerFailed("The connection to the MCP server broke.")

    async def note_status(self, response: httpx2.Response) -> None:
        status, request = response.status_code, response.request
        if request.method == "POST" and status >= 400:
            self._session_ended |= status == 404 and MCP_SESSION_ID in request.headers
            if "method" in (sent := json.loads(request.content)) and "id" in sent:
                self._statuses[sent["id"]] = status

    def _explained(self, reply: JSONRPCError, cause: object) -> JSONRPCError | Garbage | Undelivered:
        """The errors that the SDK makes up leave out the status, and quote what it could not read."""
        status = self._statuses.pop(reply.id, None)
        if isinstance(cause, httpx2.RequestError):
            why = f"The MCP server cannot be reached, or broke off ({type(cause).__name__})."
            return Undelivered(reply.id, why)
        if status in (401, 403):
            why = f"The MCP server answered with HTTP {status}. Its credentials go in --header."
            return Undelivered(reply.id, why)
        if status and reply.error.message in ("Server returned an error response", "Not Found"):
            return Undelivered(reply.id, f"The MCP server answered with HTTP {status}.")
        if reply.error.message.startswith(("Failed to parse ", "Unexpected content type")):
            return Garbage(reply.id)
        return reply

    def _learn_from(self, reply: JSONRPCResponse) -> None:
        version, tools = reply.result.get("protocolVersion"), reply.result.get("tools")
        if reply.id == self._handshake and isinstance(version, str):
            self._handshake, self._version = None, inbound.encode_header_value(version)
        for tool in tools if isinstance(tools, list) else ():
            name, schema = field(tool, "name"), field(tool, "inputSchema")
            if isinstance(name, str) and not inbound.find_invalid_x_mcp_header(schema):
                self._header_parameters[name] = inbound.x_mcp_header_map(schema)

    def _headers(self, message: JSONRPCMessage) -> dict[str, str]:
        version = isinstance(message, JSONRPCRequest) and meta_of(message).get(PROTOCOL_VERSION_META_KEY)
        if not (isinstance(message, JSONRPCRequest) and isinstance(version, str)):
            return {inbound.MCP_PROTOCOL_VERSION_HEADER: self._version} if self._version else {}
        params = message.params or {}
        name = params.get(inbound.NAME_BEARING_METHODS.get(message.method, "taskId"))
        named = {
            inbound.MCP_PROTOCOL_VERSION_HEADER: version,
            inbound.MCP_METHOD_HEADER: message.method,
            inbound.MCP_NAME_HEADER: name,
        }
        headers = {key: inbound.encode_header_value(it) for key, it in named.items() if isinstance(it, str)}
        if message.method == "tools/call" and isinstance(arguments := params.get("arguments"), dict):
            headers |= inbound.mcp_param_headers(self._header_parameters.get(str(name), {}), arguments)
        return headers


@asynccontextmanager
async def remote_server(url: str, headers: Mapping[str, str]) -> AsyncIterator[RemoteServer]:
    server = RemoteServer()
    # A stream may be silent for ever. The proxy keeps the time of each request itself.
    client = httpx2.AsyncClient(
        headers=dict(headers),
        timeout=httpx2.Timeout(None, connect=_CONNECT_S),
        event_hooks={"response": [server.note_status]},
    )
    with anyio.CancelScope() as scope:
        async with (
            client,
            streamable_http_client(
                url, http_client=client, max_sse_event_size=MAX_MESSAGE_BYTES, keep_open_on_network_error=True
            ) as server.streams,
        ):
            try:
                yield server
            finally:
                scope.deadline = anyio.current_time() + 1  # for ending the session
