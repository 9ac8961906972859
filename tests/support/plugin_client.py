"""The plugin's Redis client, running in a Node process, behind the face of `guardq.Client`."""

import itertools
import json
import subprocess
import tempfile
import threading
from concurrent.futures import Future
from pathlib import Path

from pydantic.alias_generators import to_camel

from guardq.verdict import Verdict
from tests.support import plugin_paths

_BRIDGE = Path(__file__).with_name("plugin_bridge.mjs")
_BESIDE_THE_POLICY = ("agentId", "cwd", "protect", "sessionId", "sender", "owner")


class PluginClient:
    """Share one between any number of threads. `launcher` goes before the command, such as prlimit."""

    def __init__(self, url, *, namespace=None, gateway=None, flow_secret=None, launcher=(), env=None):
        self._serials = itertools.count()
        self._waiting = {}
        self._writing = threading.Lock()
        self._stderr = tempfile.NamedTemporaryFile(mode="a")  # noqa: SIM115 (`log` reads it after `close`)
        self.process = subprocess.Popen(
            [*launcher, plugin_paths.node(), _BRIDGE, plugin_paths.client_module().as_uri()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._stderr,
            env=env,
        )
        threading.Thread(target=self._read, daemon=True).start()
        options = {"redisUrl": url, "namespace": namespace, "gatewayName": gateway, "flowSecret": flow_secret}
        try:
            self._call(options={key: value for key, value in options.items() if value is not None})
        except ValueError:
            self.close()
            raise

    def check(self, guard, payload, **policy) -> Verdict:
        """Policy keys and the other arguments may be in camel case or in snake case."""
        policy = {to_camel(key) if "_" in key else key: value for key, value in policy.items()}
        place = {key: policy.pop(key, None) for key in _BESIDE_THE_POLICY}
        check = {"policy": policy, **{key: value for key, value in place.items() if value is not None}}
        return Verdict.model_validate(self._call(guard=guard, payload=payload, check=check)["verdict"])

    @property
    def log(self) -> str:
        return Path(self._stderr.name).read_text()

    def close(self):
        """Fails if the process does not end by itself once its calls have."""
        try:
            self.process.stdin.close()
            self.process.wait(timeout=30)
        except BrokenPipeError:
            pass  # a test has killed it
        finally:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _call(self, **fields):
        serial = next(self._serials)
        line = json.dumps({"serial": serial, **fields}).encode() + b"\n"
        future = Future()
        with self._writing:
            self._waiting[serial] = future
            self.process.stdin.write(line)
            self.process.stdin.flush()
        answer = future.result()
        if "error" in answer:
            raise ValueError(answer["error"])
        return answer

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                answer = json.loads(line)
                self._waiting.pop(answer["serial"]).set_result(answer)
        with self._writing:
            while self._waiting:
                self._waiting.popitem()[1].set_exception(BrokenPipeError(f"Node has ended. {self.log}"))
