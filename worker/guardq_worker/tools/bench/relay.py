"""A relay on loopback that makes Redis seem far away.

As a program it takes the server's port and the round trip in seconds, and prints its own port.
"""

import asyncio
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from urllib.parse import urlsplit

from guardq_worker.errors import SetupError


@contextmanager
def delaying_relay(url: str, round_trip_s: float) -> Iterator[str]:
    """Yields `url`, a server's on loopback, with the relay's port."""
    port = str(urlsplit(url).port)
    command = [sys.executable, "-P", "-m", __name__, port, str(round_trip_s)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout
            if not (own_port := child.stdout.readline().strip()):
                raise SetupError("The delaying relay did not start.")
            yield own_port.join(url.rsplit(port, 1))
        finally:
            child.kill()


async def _carry(source: asyncio.StreamReader, sink: asyncio.StreamWriter, delay_s: float) -> None:
    loop = asyncio.get_running_loop()
    under_way: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

    async def deliver() -> None:
        while True:
            due, data = await under_way.get()
            await asyncio.sleep(due - loop.time())
            if not data or sink.is_closing():
                return
            sink.write(data)

    delivering = asyncio.create_task(deliver())
    with suppress(OSError):
        while data := await source.read(1 << 20):
            under_way.put_nowait((loop.time() + delay_s, data))
    under_way.put_nowait((loop.time() + delay_s, b""))
    await delivering
    sink.close()


async def _join(
    port: int, delay_s: float, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    try:
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
    except OSError:
        writer.close()
        return
    await asyncio.gather(_carry(reader, far_writer, delay_s), _carry(far_reader, writer, delay_s))


async def _serve(port: int, round_trip_s: float) -> None:
    server = await asyncio.start_server(partial(_join, port, round_trip_s / 2), "127.0.0.1", backlog=1024)
    print(server.sockets[0].getsockname()[1], flush=True)
    await asyncio.to_thread(sys.stdin.read)  # ends with the parent


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(int(sys.argv[1]), float(sys.argv[2])))
