"""A stdio server as a child process.

The SDK's transport hides the exit status, takes lines of any length, and leaves processes behind when the
server dies or the proxy is killed.
"""

import asyncio
import json
import os
import subprocess
import sys
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager, suppress

from mcp.types import JSONRPCMessage, jsonrpc_message_adapter

from guardq_worker.errors import SetupError
from guardq_worker.mcp.connection import Garbage, ServerFailed
from guardq_worker.mcp.pipes import LineWriter, read_lines

_OWN_VARIABLES = ("GUARDQ_", "OPENROUTER_API_KEY")
_POLL_S = 0.1
_GRACE_S = 1.0
# Stops a process group when its own standard input closes, which even SIGKILL here brings about.
_REAPER = """
read _
kill -s TERM -- "-$0" || exit
for _ in 1 2 3 4 5 6 7 8 9 10; do sleep 0.05; kill -s 0 -- "-$0" || exit; done
kill -s KILL -- "-$0"
"""


class ServerProcess:
    def __init__(self, command: Sequence[str], keep_env: Collection[str]) -> None:
        environment = {
            name: value
            for name, value in os.environ.items()
            if name in keep_env or not name.upper().startswith(_OWN_VARIABLES)
        }
        (its_input, to_it), (self._from_it, its_output) = os.pipe(), os.pipe()
        try:
            self._process = subprocess.Popen(
                command, stdin=its_input, stdout=its_output, env=environment, start_new_session=True
            )
        except OSError as error:
            raise SetupError(f"Cannot start the server {command[0]}: {error.strerror}.") from None
        finally:
            os.close(its_input)
            os.close(its_output)
        self._writer = LineWriter(to_it)
        self._reaper = None
        if sys.platform != "win32":
            self._reaper = subprocess.Popen(
                ["/bin/sh", "-c", _REAPER, str(self._process.pid)],
                stdin=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={"PATH": os.pathsep.join([os.defpath, os.environ.get("PATH", "")])},
                start_new_session=True,
            )

    async def send(self, message: JSONRPCMessage) -> None:
        await self._writer.write(message.model_dump_json(by_alias=True, exclude_unset=True) + "\n")

    async def messages(self) -> AsyncIterator[JSONRPCMessage | Garbage]:
        async for line in read_lines(self._from_it):
            yield _parsed(line)
        await self._exit_within(_GRACE_S)
        if (status := self._process.returncode) is None:
            raise ServerFailed("The MCP server closed its output.")
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        raise ServerFailed(f"The MCP server {how}.")

    async def watch(self) -> None:
        """A dead server's children can hold its output open, which would look like a hang."""
        while self._process.poll() is None:
            await asyncio.sleep(5 * _POLL_S)
        self._end_group()

    async def stop(self) -> None:
        self._writer.close()
        await self._exit_within(_GRACE_S)
        self._end_group()
        await self._exit_within(_GRACE_S)
        if self._reaper:
            self._reaper.wait()

    def _end_group(self) -> None:
        if self._reaper and self._reaper.stdin:
            self._reaper.stdin.close()
        else:
            self._process.kill()

    async def _exit_within(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._process.poll() is None:
                    await asyncio.sleep(_POLL_S / 10)


@asynccontextmanager
async def server_process(command: Sequence[str], keep_env: Collection[str]) -> AsyncIterator[ServerProcess]:
    server = ServerProcess(command, keep_env)
    watcher = asyncio.create_task(server.watch())
    try:
        yield server
    finally:
        watcher.cancel()
        await server.stop()


def _parsed(line: str) -> JSONRPCMessage | Garbage:
    value = None
    with suppress(ValueError):
        return jsonrpc_message_adapter.validate_json(line, by_name=False)
    with suppress(ValueError, RecursionError):
        # JavaScript servers write half a surrogate pair when they cut a string, and the SDK refuses that.
        value = json.loads(line)
        whole = json.dumps(value, ensure_ascii=False).encode(errors="replace")
        return jsonrpc_message_adapter.validate_json(whole, by_name=False)
    return Garbage(value.get("id") if isinstance(value, dict) and "method" not in value else None)
