"""The listening socket, and uvicorn on it."""

import socket
from collections.abc import Callable

import uvicorn
from starlette.applications import Starlette

from guardq_worker.errors import SetupError, UsageError
from guardq_worker.http.access import is_loopback

# Longer than clients keep an idle connection, so that none is closed under a request, which could fail open.
_KEEP_ALIVE_S = 150
_FINISH_S = 20


def listen(host: str, port: int, *, has_key: bool) -> socket.socket:
    keyless = UsageError(f"Set GUARDQ_API_KEY to serve on {host or 'every address'}, which is not loopback.")
    if not has_key and not is_loopback(host):
        raise keyless
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        cause = (error.strerror or "it cannot be used").partition(" (while")[0]
        raise SetupError(
            f"Cannot listen on {host}, port {port}: {cause}. Try another --host or --port."
        ) from None
    if not has_key and not is_loopback(listener.getsockname()[0]):  # a hosts file can send localhost anywhere
        listener.close()
        raise keyless
    # Accepted sockets inherit this. Without it, a body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class Server(uvicorn.Server):
    def __init__(self, app: Starlette, on_ready: Callable[[], object]) -> None:
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            ws="none",
            lifespan="on",
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=_FINISH_S,
        )
        super().__init__(config)
        self._on_ready = on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            self._on_ready()
