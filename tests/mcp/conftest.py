from contextlib import ExitStack

import pytest

from guardq_worker.mcp.pins import pins_folder
from guardq_worker.mcp.process import server_process
from tests.mcp.hosts import Puppet, proxy_on_a_thread
from tests.support.servers import RedisServer
from tests.support.workers import threaded_worker


@pytest.fixture(scope="module")
def fleet():
    """A real worker, with the scripted detector."""
    with RedisServer() as server, threaded_worker(server.redis):
        yield server


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    return pins_folder()


@pytest.fixture
def puppet(tmp_path):
    return Puppet(tmp_path)


@pytest.fixture
def start(fleet, puppet, state):
    """Starts a proxy in front of the puppet, and gives its host."""
    with ExitStack() as stack:

        def started(*guards, url=fleet.url, server=None, **options):
            server = server or server_process(puppet.command, ())
            return stack.enter_context(
                proxy_on_a_thread(url, server, state / "puppet.json", *guards, **options)
            )

        yield started


@pytest.fixture
def host(start):
    return start()
