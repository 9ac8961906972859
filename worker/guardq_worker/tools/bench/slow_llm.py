"""A local server that answers as OpenRouter would after a fixed wait, so that the benchmark costs nothing."""

import contextlib
import json
import threading
import time
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

_ANSWER = {"finish_reason": "stop", "message": {"content": json.dumps({"injection": False, "score": 0})}}


class _Server(ThreadingHTTPServer):
    request_queue_size = 1024
    seconds: float


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: _Server

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # the worker was stopped
            super().handle()

    def do_GET(self) -> None:
        self._send({"data": {}})

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        time.sleep(self.server.seconds)
        self._send({"choices": [_ANSWER]})

    def log_message(self, *_: object) -> None:
        pass

    def _send(self, reply: object) -> None:
        body = json.dumps(reply).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@contextlib.contextmanager
def slow_llm(seconds: float) -> Iterator[str]:
    """Yields its base URL."""
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.seconds = seconds
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/api/v1"
        finally:
            server.shutdown()
