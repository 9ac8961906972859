"""What can be told of the compose files and the image without an engine."""

import re
import subprocess
import tomllib
from fnmatch import fnmatch
from pathlib import Path

import jsonschema
import pytest
import yaml
from check_jsonschema.builtin_schemas import get_builtin_schema

from guardq.address import connect
from guardq.verdict import Guard
from guardq_worker.settings import Settings
from tests.deploy.deployment import COMPOSE, Deployment, image_environment, image_steps, read_compose
from tests.support.workers import ROOT

FILES = ("compose.yaml", "compose.tls.yaml")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
MANUAL = (ROOT / "docs/deploy.md").read_text()
DEFAULTS = read_compose({}, "compose.tls.yaml")
SERVICES = DEFAULTS["services"]


def test_the_files_meet_the_compose_specification():
    schema = get_builtin_schema("vendor.compose-spec")
    validator = jsonschema.validators.validator_for(schema)(schema)
    for document in (DEFAULTS, *(yaml.safe_load((COMPOSE / name).read_text()) for name in FILES)):
        validator.validate(document)
    assert not validator.is_valid({"services": {"redis": {**SERVICES["redis"], "memory_limit": "1g"}}})


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_confined_and_has_no_default_secret(name):
    service = SERVICES[name]
    assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"])
    user = image_steps()["USER"] if "build" in service else service["user"]
    assert user.partition(":")[0] not in ("root", "0")
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert {DEFAULTS["secrets"][secret]["file"] for secret in service["secrets"]} <= {
        *("/dev/null", "./tls/redis.crt", "./tls/redis.key")
    }
    secrets = [value for key, value in service["environment"].items() if key.endswith(("PASSWORD", "KEY"))]
    assert secrets
    assert not any(secrets)


def test_only_the_tls_port_and_http_can_be_opened_to_other_hosts():
    binds = dict.fromkeys(re.findall(r"\w+_BIND", compose_text()), "192.0.2.1")
    services = read_compose(binds, "compose.tls.yaml")["services"].values()
    ports = [port for service in services for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:6379:6379", "192.0.2.1:6380:6380", "192.0.2.1:8000:8000"]


def test_each_guard_has_one_service_and_nothing_keeps_it_from_scaling():
    workers = [SERVICES["worker"], SERVICES["openrouter"]]
    served = [guard for service in workers for guard in re.findall(r"--guard (\w+)", service["command"])]
    assert sorted(served) == sorted(Guard)
    assert not any(service.keys() & {"ports", "container_name", "hostname"} for service in workers)


@pytest.mark.parametrize("name", ["worker", "openrouter"])
def test_a_worker_gets_the_policy_folder_a_key_and_the_proxy(name):
    def service(**variables):
        return read_compose({"GUARDQ_WORKER_PASSWORD": "pass${word}", **variables})["services"][name]

    environment = service()["environment"]
    source, target, mode = service()["volumes"][-1].split(":")
    assert (mode, environment["GUARDQ_POLICY_FILE"]) == ("ro", f"{target}/policy.toml")
    assert tomllib.loads((COMPOSE / source / "policy.toml").read_text()) == {}
    assert environment["GUARDQ_POLICY_KEY"] == "pass${word}"
    assert service(GUARDQ_POLICY_KEY="own")["environment"]["GUARDQ_POLICY_KEY"] == "own"
    assert environment["GUARDQ_POLICY_KEY_FILE"] == environment["GUARDQ_REDIS_PASSWORD_FILE"]
    assert {"HTTPS_PROXY", "https_proxy", "ALL_PROXY", "NO_PROXY", "no_proxy"} <= environment.keys()


def test_each_variable_that_guardq_is_given_is_one_of_its_settings():
    """A misspelt one would be ignored in silence."""
    given = [image_environment(), *(one["environment"] for one in SERVICES.values() if "build" in one)]
    names = {
        name.removeprefix("GUARDQ_").lower() for one in given for name in one if name.startswith("GUARDQ_")
    }
    unknown = names - Settings.model_fields.keys()
    assert unknown == {"redis_password_file", "api_key_file", "policy_key_file"}


def test_the_manual_names_each_variable_that_an_operator_can_set():
    passed_on = {
        name for one in SERVICES.values() for name, value in one["environment"].items() if value is None
    }
    interpolated = {name.removesuffix("_FILE") for name in re.findall(r"\$\{(\w+)", compose_text())}
    assert [name for name in passed_on | interpolated if not re.search(rf"`{name}(_FILE)?`", MANUAL)] == []


def test_the_manuals_first_steps_give_each_required_secret(tmp_path):
    steps = re.search(r"```sh\ncd compose\n(.*?)^docker", MANUAL, re.S | re.M)[1]
    subprocess.run(["sh", "-ec", steps], cwd=tmp_path, check=True)
    variables = dict(line.split("=") for line in (tmp_path / ".env").read_text().splitlines())
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert len(variables["GUARDQ_API_KEY"]) >= 32
    with Deployment(tmp_path, variables) as fleet:
        fleet.start_redis()
        url = f"redis://gateway:{variables['GUARDQ_GATEWAY_PASSWORD']}@127.0.0.1:{fleet.ports[6379]}"
        assert fleet.enter_context(connect(url)).ping()


def test_the_build_context_holds_the_whole_package_and_no_secret():
    wheel = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]
    packages = [*wheel["packages"], *wheel["force-include"]]
    files = [path.relative_to(ROOT) for package in packages for path in (ROOT / package).rglob("*")]
    needed = [path for path in files if "__pycache__" not in path.parts]
    needed += map(Path, ("pyproject.toml", "LICENSE", PROJECT["project"]["readme"]))
    assert [path for path in needed if not in_context(path)] == []
    private = [".env", "guardq.toml", ".git/config", "compose/.env", "compose/tls/redis.key", "worker/.env"]
    assert [path for path in private if in_context(Path(path))] == []


def test_the_image_runs_the_packages_command_as_the_owner_of_the_model_volume():
    steps, build = image_steps(), SERVICES["worker"]["build"]
    assert (COMPOSE / build["context"] / build["dockerfile"]).samefile(COMPOSE / "Dockerfile")
    assert yaml.safe_load(steps["ENTRYPOINT"]) == list(PROJECT["project"]["scripts"])
    assert steps["FROM"].startswith(f"python:{PROJECT['project']['requires-python'].removeprefix('>=')}")
    assert image_environment()["PATH"].startswith(f"{steps['COPY'].split()[-1]}/bin:")
    models = image_environment()["GUARDQ_CACHE_DIR"]
    assert SERVICES["worker"]["volumes"][0] == f"models:{models}"
    uid = steps["USER"].partition(":")[0]
    assert re.fullmatch(rf"useradd --uid {uid} .* (\w+) +&& install -d -o \1 -g \1 {models}", steps["RUN"])


def compose_text():
    return "".join((COMPOSE / name).read_text() for name in FILES)


def in_context(path):
    """As Docker reads .dockerignore: the last line that matches the path or a folder above it decides."""
    included = True
    for line in (ROOT / ".dockerignore").read_text().splitlines():
        if any(fnmatch(str(place), line.removeprefix("!")) for place in (path, *path.parents)):
            included = line.startswith("!")
    return included
