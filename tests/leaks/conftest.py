import itertools

import pytest

from guardq import Client
from tests.support.servers import RedisServer
from tests.support.workers import threaded_worker

_numbers = itertools.count()


@pytest.fixture(scope="module")
def fleet():
    with RedisServer() as server, threaded_worker(server.redis, guards=["flow", "reply"]):
        yield server


@pytest.fixture(scope="module")
def client(fleet):
    with Client(fleet.url) as connected:
        yield connected


class Chat:
    """One conversation, as an adapter reports it."""

    def __init__(self, client):
        self.client, self.session_id, self.policy = client, f"chat-{next(_numbers)}", {}

    def check(self, payload, **keys):
        return self.client.check(
            "flow", payload, session_id=self.session_id, timeout_ms=60_000, **self.policy, **keys
        )

    def owner_says(self, text):
        assert not self.check({"text": text}, owner=True).blocked

    def reads(self, result, tool="read_mail"):
        assert not self.check({"toolName": tool, "result": result}).blocked

    def call(self, tool, **params):
        return self.check({"toolName": tool, "params": params})

    def held(self, tool, **params):
        """The ids of the rules that hold the call."""
        verdict = self.call(tool, **params)
        assert not verdict.failed, verdict.detail
        assert verdict.blocked == verdict.ask == bool(verdict.breaches)
        return [breach.rule for breach in verdict.breaches]

    def approves(self, tool, **params):
        assert not self.check({"toolName": tool, "params": params, "approved": True}).blocked


@pytest.fixture
def chat(client):
    return Chat(client)


@pytest.fixture
def other_chat(client):
    return Chat(client)
