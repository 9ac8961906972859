"""What `guardq mcp` adds to a small call, beyond the verdict that it waits for."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from guardq import Client, Guard
from guardq_worker.errors import SetupError
from guardq_worker.tools.bench.figures import Comparison, Side, in_turns
from guardq_worker.tools.bench.rig import Rig

_CALLS = 200
_ANSWER = "It is nine degrees and dry in Oslo."
_RESULT = {"content": [{"type": "text", "text": _ANSWER}]}
# So plain that the proxy's share is not lost in a server's own work.
_SERVER = f"""
import json, sys
results = {{"tools/list": {{"tools": [{{"name": "weather"}}]}}, "tools/call": {_RESULT!r}}}
for request in map(json.loads, sys.stdin):
    reply = {{"jsonrpc": "2.0", "id": request["id"], "result": results[request["method"]]}}
    print(json.dumps(reply), flush=True)
"""


def mcp(rig: Rig) -> Iterator[Comparison]:
    server = [sys.executable, "-c", _SERVER]
    proxy = [sys.executable, "-P", "-m", "guardq_worker", "mcp", "--trust", "weather", "--"]
    with (
        rig.fleet(rig.page_model, Guard.WEB) as fleet,
        tempfile.TemporaryDirectory(prefix="guardq-") as state,
        Client(fleet.url) as client,
    ):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("GUARDQ_")}
        environment |= {"GUARDQ_REDIS_URL": fleet.url, "GUARDQ_CONFIG": os.devnull, "XDG_STATE_HOME": state}

        def verdict() -> None:
            client.check(Guard.WEB, {"result": [_ANSWER]}, redact=True)

        with _host(server, environment) as direct, _host(proxy + server, environment) as guarded:
            sides = [_median_ms(rig, work) for work in (guarded, direct, verdict)]
            through, bare, judging = in_turns(rig.rounds, *sides)
    needed = [call + check for call, check in zip(bare, judging, strict=True)]
    added = [max(0.0, whole - part) for whole, part in zip(through, needed, strict=True)]
    yield Comparison(
        "Milliseconds that guardq mcp adds to a small call, beyond its verdict",
        Side("proxy", "ms", added),
        Side("call+verdict", "ms", needed),
        at_most=5,
        kind="count",
    )


def _median_ms(rig: Rig, work: Callable[[], None]) -> Callable[[int], float]:
    def once() -> float:
        began = time.perf_counter()
        work()
        return 1000 * (time.perf_counter() - began)

    work()  # starts the processes, and lists the tool
    return lambda _: statistics.median(once() for _ in range(rig.sized(_CALLS)))


@contextmanager
def _host(command: Sequence[str], environment: Mapping[str, str]) -> Iterator[Callable[[], None]]:
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as process:

        def call() -> None:
            assert process.stdin
            assert process.stdout
            params = {"name": "weather", "arguments": {"city": "Oslo"}}
            request = {"jsonrpc": "2.0", "id": time.monotonic_ns(), "method": "tools/call", "params": params}
            process.stdin.write(json.dumps(request).encode() + b"\n")
            process.stdin.flush()
            if json.loads(process.stdout.readline() or "{}").get("result") != _RESULT:
                raise SetupError("The call did not come through guardq mcp, so its time would mislead.")

        yield call
