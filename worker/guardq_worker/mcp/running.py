"""One proxy, from its first message until the host leaves, the server is gone or a signal comes."""

import asyncio
import signal
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any

from mcp.server.stdio import stdio_server
from mcp.shared.message import SessionMessage
from mcp.types import JSONRPCMessage

from guardq import AsyncClient
from guardq_worker.errors import SetupError
from guardq_worker.mcp.connection import Connection
from guardq_worker.mcp.options import Options
from guardq_worker.mcp.pins import Pins
from guardq_worker.mcp.pipes import LineWriter, read_lines
from guardq_worker.mcp.proxy import Proxy
from guardq_worker.mcp.upstream import Upstream

_FINISH_S = 5.0  # for requests that are under way at the end
_LINGER_S = 0.5  # a server that died as it started still owes the host's first request an error


async def run_proxy(
    host: tuple[int, int],
    server: AbstractAsyncContextManager[Connection],
    client: AsyncClient,
    options: Options,
    pins: Pins,
) -> None:
    """`host` is the descriptors to read and to write. Raises SetupError if the server ends first."""
    stop = asyncio.Event()
    with suppress(RuntimeError, AttributeError):  # Windows, or not the main thread
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with client, server as connection:
        upstream = Upstream(connection, options.server_timeout_s)
        relay = asyncio.create_task(_relay(host, upstream, client, options, pins, stop))
        await stop.wait()
        relay.cancel()
        with suppress(asyncio.CancelledError):
            await relay
    if upstream.failure:
        raise SetupError(str(upstream.failure))


async def _relay(
    host: tuple[int, int],
    upstream: Upstream,
    client: AsyncClient,
    options: Options,
    pins: Pins,
    stop: asyncio.Event,
) -> None:
    lines: Any = read_lines(host[0])
    writer: Any = LineWriter(host[1])
    try:
        async with stdio_server(lines, writer) as (from_host, _):

            async def to_host(message: JSONRPCMessage) -> None:
                # Past the SDK's queue, which would not say when the last error has been written.
                await writer.write(message.model_dump_json(by_alias=True, exclude_unset=True) + "\n")

            async def hear_host() -> None:
                async for received in from_host:
                    if isinstance(received, SessionMessage):  # the SDK answers what is malformed
                        await proxy.from_host(received.message)

            async def hear_server() -> None:
                await upstream.read(proxy.from_server)
                await asyncio.sleep(_LINGER_S)

            proxy = Proxy(upstream, to_host, client, options, pins)
            loops = [asyncio.create_task(work) for work in (hear_host(), hear_server(), upstream.write())]
            try:
                ended, _ = await asyncio.wait(loops, return_when=asyncio.FIRST_COMPLETED)
                await asyncio.gather(*ended)
                if proxy.tasks:
                    await asyncio.wait(proxy.tasks, timeout=_FINISH_S)
                stop.set()
                await asyncio.Future()  # only a cancellation ends the SDK's reader
            finally:
                for task in (*loops, *proxy.tasks):
                    task.cancel()
    finally:
        stop.set()
