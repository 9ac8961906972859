"""What the host is told when a Streamable HTTP server fails."""

import json

import pytest

from guardq_worker.launch.embedded import free_port
from guardq_worker.mcp.remote import remote_server
from tests.mcp.hosts import ATTACK, said
from tests.support.loopback_http import Handler, LoopbackServer
from tests.support.waiting import wait_until

JSON, EVENTS = "application/json", "text/event-stream"


class Answering(Handler):
    """Answers with the status, type and body that the request's parameters name."""

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["content-length"])))
        result = {"protocolVersion": "2025-06-18", "version": self.headers["mcp-protocol-version"]}
        usual = 200, JSON, json.dumps({"jsonrpc": "2.0", "id": request.get("id"), "result": result})
        status, kind, body = request["params"].get("answer", usual)
        if status is None:
            self.server.owner.stopped.wait()
            return
        self.send_head(status, {"content-type": kind, "content-length": len(body), "mcp-session-id": "s"})
        self.wfile.write(body.encode())

    def do_DELETE(self):
        self.server.owner.stopped.wait()


@pytest.fixture
def address():
    with LoopbackServer(Answering) as server:
        yield f"http://127.0.0.1:{server.port}/mcp"


def test_each_failure_is_named_and_the_next_request_works(address, start):
    host = start(server=remote_server(address, {}), server_timeout_s=2)
    host.greet()
    for answer, cause in [
        ((401, "text/plain", ATTACK), "HTTP 401. Its credentials go in --header"),
        ((502, "text/html", ATTACK), "HTTP 502"),
        ((200, JSON, ATTACK), "not an MCP message"),
        ((200, ATTACK, ""), "not an MCP message"),
        ((200, EVENTS, f"data: {ATTACK}\n\n"), "not an MCP message"),
        ((200, EVENTS, ""), "ended without a response"),
        ((None, None, None), "did not answer within 2 s"),
    ]:
        message = host.ask("ping", answer=answer)["error"]["message"]
        assert (cause in message, "score=" in message) == (True, False), message
    assert host.ask("ping")["result"]["version"] == "2025-06-18"


def test_the_proxy_ends_with_the_session_so_that_the_host_starts_another(address, start):
    host = start(server=remote_server(address, {}))
    host.greet()
    assert "ended the session" in host.ask("ping", answer=(404, JSON, ""))["error"]["message"]
    wait_until(lambda: host.endings == ["The MCP server has ended the session."], "the proxy to end")


def test_a_server_that_is_not_there_is_named(start):
    host = start(server=remote_server(f"http://127.0.0.1:{free_port()}", {}))
    assert "cannot be reached" in said(host.call())
