"""The compose file's services as plain processes, with loopback ports and real folders for a container's."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

import yaml

from guardq.address import connect
from guardq_worker.launch.embedded import free_port
from tests.support.processes import Process, clean_environment
from tests.support.servers import redis_binary
from tests.support.waiting import wait_until
from tests.support.workers import ROOT

COMPOSE = ROOT / "compose"

# With characters that mean something to a shell, an address or redis.conf.
PASSWORDS = {
    user: f"""{user}-swordfish-@:/?#%*$"'\\-end"""
    for user in ("gateway", "gateway-east", "worker", "observer", "admin")
}
VARIABLES = {
    **{f"GUARDQ_{user.upper()}_PASSWORD": word for user, word in PASSWORDS.items() if "-" not in user},
    "GUARDQ_GATEWAYS": f"east:{PASSWORDS['gateway-east']}",
}


def read_compose(variables, *names):
    """Interpolated and merged, as far as our files use either."""

    def expand(value):
        if isinstance(value, dict):
            return {key: expand(item) for key, item in value.items()}
        if isinstance(value, list):
            return [expand(item) for item in value]
        if not isinstance(value, str):
            return value
        value, found = value.replace("$$", "\0"), True
        while found:  # the innermost first
            value, found = _VARIABLE.subn(
                lambda one: (variables.get(one[1]) or one[2]).replace("$", "\0").replace("}", "\1"), value
            )
        assert "$" not in value, value
        return value.replace("\0", "$").replace("\1", "}")

    merged = {}
    for name in ("compose.yaml", *names):
        merged = _merge(merged, expand(yaml.safe_load((COMPOSE / name).read_text())))
    return merged


_VARIABLE = re.compile(r"\$\{(\w+):-([^$}]*)\}")


def _merge(base, over):
    if isinstance(base, dict):
        return {**base, **{key: _merge(base.get(key), value) for key, value in over.items()}}
    return base + over if isinstance(base, list) else over


def image_steps():
    """The last use of each instruction in the Dockerfile."""
    text = (COMPOSE / "Dockerfile").read_text().replace("\\\n", "")
    return dict(re.findall(r"^([A-Z]+) (.*)", text, re.M))


def image_environment():
    return dict(pair.split("=") for pair in image_steps()["ENV"].split())


class Deployment(ExitStack):
    """`variables` is what .env would hold."""

    def __init__(self, folder, variables=VARIABLES, *overrides, binary=None):
        super().__init__()
        self.folder, self._variables = folder, variables
        self._compose = read_compose(variables, *overrides)
        self.ports = {port: free_port() for port in (6379, 6380, 8000)}
        self.started = []
        (folder / "bin").mkdir()
        (folder / "bin/redis-server").symlink_to(binary or redis_binary())
        self.admin = self.login("admin")

    def url(self, user):
        return f"redis://{user}:{quote(PASSWORDS[user], safe='')}@127.0.0.1:{self.ports[6379]}"

    def login(self, user):
        return self.enter_context(connect(self.url(user)))

    def start(self, name):
        service = self._compose["services"][name]
        home = self.folder / f"{name}-{len(self.started)}"
        home.mkdir()
        here = self._localizer(service, home)
        environment = image_environment() if "build" in service else {}
        for key, value in service["environment"].items():
            if value is not None or key in self._variables:
                environment[key] = self._variables[key] if value is None else value
        environment = {key: here(value) for key, value in environment.items()}
        environment["PATH"] = f"{self.folder}/bin:{Path(sys.executable).parent}:{os.environ['PATH']}"
        entrypoint = service.get("entrypoint") or yaml.safe_load(image_steps()["ENTRYPOINT"])
        command = [*entrypoint, *shlex.split(service.get("command", ""))]
        kind, *check = map(here, service["healthcheck"]["test"])
        check = ["sh", "-c", *check] if kind == "CMD-SHELL" else check
        self.started.append(self.enter_context(Container(list(map(here, command)), environment, home, check)))
        return self.started[-1]

    def start_redis(self):
        redis = self.start("redis")

        def listening():
            assert redis.alive, redis.log
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.ports[6379])) == 0

        wait_until(listening, "Redis to listen")
        return redis

    def refusals(self):
        return [(entry["username"], entry["reason"], entry["object"]) for entry in self.admin.acl_log(100)]

    def _localizer(self, service, home):
        """Only what the service mounts is translated, so a missing mount fails here too."""
        places = {"0.0.0.0": "127.0.0.1", "@redis:": "@127.0.0.1:"}
        places |= {str(inside): str(port) for inside, port in self.ports.items()}
        places |= {f"{folder}/": f"{home}/" for folder in service["tmpfs"]}
        for name in service["secrets"]:
            places[f"/run/secrets/{name}"] = str(COMPOSE / self._compose["secrets"][name]["file"])
        for source, target, *_ in (volume.split(":") for volume in service.get("volumes", [])):
            places[target] = str((self.folder if source in self._compose["volumes"] else COMPOSE) / source)
        # Not inside a longer path or number, such as a stand-in's port.
        inside = re.compile(rf"@redis:|(?<![\w/.-])(?:{'|'.join(map(re.escape, places))})(?!\d)")
        return lambda text: inside.sub(lambda found: places[found[0]], text)


class Container(Process):
    def __init__(self, command, environment, home, check):
        super().__init__(command, env=environment, cwd=home)
        self._environment, self.home, self._check = environment, home, check

    def run(self, *command):
        """As `docker compose exec` would."""
        environment = clean_environment(**self._environment)
        return subprocess.run(command, env=environment, cwd=self.home, capture_output=True, text=True)

    def healthy(self):
        return self.run(*self._check).returncode == 0


def real_redis():
    return shutil.which("redis-server")
