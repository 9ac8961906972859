"""A Valkey or Redis server on loopback that keeps nothing on disk and ends with this process."""

import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import redis

from guardq.address import connect
from guardq_worker.errors import SetupError
from guardq_worker.launch.server_program import find_server

_START_S = 30
# The shell stops the server when its standard input closes, which even SIGKILL here brings about.
_TETHER = '"$0" "$1" </dev/null & read _; kill $! 2>/dev/null; wait'


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def embedded_server(port: int | None = None, password: str | None = None) -> Iterator[str]:
    """Yields its address. `password` must need no quoting."""
    port = port or free_port()
    _require_free(port)
    program = find_server()
    url = f"redis://{f':{password}@' if password else ''}127.0.0.1:{port}"
    with tempfile.TemporaryDirectory(prefix="guardq-") as folder:
        config, log = Path(folder, "valkey.conf"), Path(folder, "valkey.log")
        lines = [
            "bind 127.0.0.1",
            f"port {port}",
            'save ""',
            "appendonly no",
            "maxmemory 1gb",
            "loglevel warning",
            "slowlog-log-slower-than -1",
        ]
        if program.logs_large_commands:
            lines += ["commandlog-request-larger-than -1", "commandlog-reply-larger-than -1"]
        config.write_text("\n".join([*lines, f'requirepass "{password or ""}"']))
        with log.open("w") as output:
            tether = subprocess.Popen(
                ["/bin/sh", "-c", _TETHER, program.path, config],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                cwd=folder,
                start_new_session=True,  # Ctrl-C must not reach it before the workers have finished
            )
        with tether:
            _wait_until_up(url, log)
            yield url


def _require_free(port: int) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            raise SetupError(
                f"Cannot listen on port {port}: {error.strerror}. Choose another with --port, "
                "or join the Redis that is there with `guardq worker --redis URL`."
            ) from None


def _wait_until_up(url: str, log: Path) -> None:
    until = time.monotonic() + _START_S
    with closing(connect(url)) as client:
        while time.monotonic() < until:
            with suppress(redis.RedisError):
                client.ping()
                return
            time.sleep(0.01)
    raise SetupError(f"The embedded server did not start: {log.read_text()[-500:]}")
