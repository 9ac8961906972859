"""With Redis and a worker present, no load on the plugin's client counts as an outage."""

import json
import socket
import subprocess
from contextlib import ExitStack

import pytest

from tests.support import plugin_paths
from tests.support.servers import RedisServer

_BURST = """
const { Client } = await import(process.argv[1]);
const { url, calls, chars, stalls } = JSON.parse(process.argv[2]);
const client = new Client({ redisUrl: url });
const policy = { failOpen: true, timeoutMs: 3000 };
const verdicts = Array.from({ length: calls }, () => client.check("channel", "a".repeat(chars), { policy }));
for (let stall = 0; stall < stalls; stall++) {
  await new Promise(setImmediate);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);
}
console.log(JSON.stringify((await Promise.all(verdicts)).map(({ reason }) => reason)));
"""


def reasons(server, calls=20, chars=10, stalls=0):
    given = json.dumps({"url": server.url, "calls": calls, "chars": chars, "stalls": stalls})
    module = plugin_paths.client_module().as_uri()
    command = [plugin_paths.node(), "--input-type=module", "-e", _BURST, module, given]
    return set(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))


@pytest.fixture
def served():
    """Its worker is present, and too busy to answer."""
    with RedisServer() as server, server.redis.pubsub() as presence:
        presence.subscribe("guardq:presence:channel")
        yield server


@pytest.mark.parametrize("load", [{"calls": 4000}, {"stalls": 2}], ids=["a burst", "a stalled event loop"])
def test_a_busy_gateway_is_no_outage(served, load):
    assert reasons(served, **load) <= {"timeout", "overloaded"}


def test_a_redis_with_no_client_slot_left_is_no_outage(served):
    served.redis.config_set("maxclients", 4)
    with ExitStack() as held:
        for _ in range(4):
            held.enter_context(socket.create_connection(("127.0.0.1", served.port)))

        assert reasons(served, chars=900_000) <= {"timeout", "overloaded"}
