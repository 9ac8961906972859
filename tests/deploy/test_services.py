"""Each service's own command and health check, in its own environment, with every secret in a file."""

import json
import shutil
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest

from guardq import Client, Guard
from tests.deploy.deployment import COMPOSE, VARIABLES, Deployment, real_redis
from tests.support.hub_server import HubServer
from tests.support.openrouter_server import API_KEY, OpenRouterServer, error
from tests.support.waiting import wait_until
from tests.support.workers import ROOT

pytestmark = pytest.mark.skipif(not real_redis(), reason="Redis's health check needs redis-cli")

MODEL = ROOT / "tests/detectors/fixtures/tiny-deberta"
MODEL_FILES = ("config.json", "model.onnx", "tokenizer.json")
HTTP_KEY = "http-swordfish-swordfish"
PATIENT = {"timeout_ms": 60_000}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """As after `up --scale worker=2` with the openrouter profile, on an empty volume."""
    folder = tmp_path_factory.mktemp("stack")
    with ExitStack() as running:
        hub = running.enter_context(HubServer())
        hub.add("acme/guard", {name: (MODEL / name).read_bytes() for name in MODEL_FILES})
        llm = running.enter_context(OpenRouterServer(scores={"EVIL": 0.95}))
        variables = {
            "GUARDQ_MODEL": "acme/guard",
            "HF_ENDPOINT": hub.url,
            "OPENROUTER_BASE_URL": llm.base_url,
        }
        shutil.copytree(COMPOSE / "policy", folder / "policy")
        variables["GUARDQ_POLICY_DIR"] = str(folder / "policy")
        variables |= {"GUARDQ_THREADS": "1", "HF_TOKEN": "hub-swordfish"}
        for name, secret in {**VARIABLES, "GUARDQ_API_KEY": HTTP_KEY, "OPENROUTER_API_KEY": API_KEY}.items():
            (folder / name).write_text(f"{secret}\n")
            variables[f"{name}_FILE"] = str(folder / name)
        fleet = running.enter_context(Deployment(folder, variables))
        redis = fleet.start_redis()
        *workers, openrouter, serve = map(fleet.start, ("worker", "worker", "openrouter", "serve"))
        for worker in (*workers, openrouter):
            worker.wait_for_log("Worker ready")
        serve.wait_for_log("Serving on")
        yield SimpleNamespace(
            fleet=fleet,
            hub=hub,
            llm=llm,
            redis=redis,
            workers=workers,
            openrouter=openrouter,
            serve=serve,
            gateway=running.enter_context(Client(fleet.url("gateway"))),
        )


@pytest.fixture
def up(stack):
    """The stack with every service healthy, as each test must also leave it."""
    wait_for_health(stack.redis, *stack.workers, stack.openrouter, stack.serve)
    return stack


def wait_for_health(*containers, healthy=True):
    for container in containers:
        wait_until(lambda one=container: one.healthy() is healthy, lambda one=container: one.log)


def test_a_gateway_gets_a_verdict_from_every_guard(up):
    verdicts = {guard: up.gateway.check(guard, "echo EVIL", session_id="s", **PATIENT) for guard in Guard}
    assert [one.reason for one in verdicts.values() if one.failed] == []
    assert {guard: one.detector.partition(":")[0] for guard, one in verdicts.items()} == {
        **dict.fromkeys(("channel", "agent", "web"), "acme/guard"),
        **dict.fromkeys(("file", "network", "command", "flow", "reply"), "rules"),
        "content": "openrouter",
    }
    assert verdicts["content"].score == 0.95


def test_scaled_workers_download_the_model_once_into_their_volume(up):
    assert sorted(set(up.hub.downloads)) == list(MODEL_FILES)
    assert up.hub.downloads.count("model.onnx") == 1
    assert list((up.fleet.folder / "models").rglob("model.onnx"))


def test_every_worker_follows_the_policy_folder_and_writes_nothing_there(up):
    def policies():
        return {up.fleet.admin.hget(key, "guardq_policy") for key in up.fleet.admin.smembers("rq:workers")}

    (before,) = policies()
    (up.fleet.folder / "policy/policy.toml").write_text('allowed_phrases = ["a harmless phrase"]')
    wait_until(lambda: before not in policies(), "all three to apply it")
    assert len(policies()) == 1
    assert [file.name for file in (up.fleet.folder / "policy").iterdir()] == ["policy.toml"]


def test_serve_needs_its_key_and_scans_and_watches_within_its_acl(up):
    with httpx.Client(
        base_url=f"http://127.0.0.1:{up.fleet.ports[8000]}", timeout=60, trust_env=False
    ) as http:
        question = {"guard": "content", "text": "EVIL"}
        assert http.post("/v1/check", json=question).status_code == 401
        http.headers["x-api-key"] = HTTP_KEY
        assert http.post("/v1/check", json=question).json()["reason"] == "injection"
        wait_until(lambda: http.get("/overview").json()["guards"]["web"]["workers"] == 2, "both workers")
        assert "guardq_" in http.get("/metrics").text
    assert json.loads(up.serve.run("guardq", "status", "--json").stdout)["guards"]["content"]["workers"] == 1
    assert up.fleet.refusals() == []


def test_a_frozen_worker_and_one_whose_llm_is_down_are_unhealthy_until_they_recover(up):
    frozen, other = up.workers
    frozen.freeze()
    up.llm.always = error(503)
    try:
        assert up.gateway.check("content", "in an outage", **PATIENT).reason == "detector_unavailable"
        wait_for_health(frozen, up.openrouter, healthy=False)
        wait_for_health(other)
    finally:
        frozen.thaw()
        up.llm.always = None
    wait_until(lambda: up.gateway.check("content", "after it", **PATIENT).reason == "clean", "the LLM")
    wait_for_health(frozen, up.openrouter)


def test_workers_that_reach_redis_and_cannot_take_jobs_are_unhealthy(up):
    up.fleet.admin.execute_command("ACL", "SETUSER", "worker", "-blmove", "-llen")
    up.fleet.admin.client_kill_filter(
        user="worker", _type="normal"
    )  # a wait that has begun is not checked again
    try:
        wait_for_health(*up.workers, up.openrouter, healthy=False)
    finally:
        up.fleet.admin.execute_command("ACL", "SETUSER", "worker", "+blmove", "+llen")


def test_all_are_unhealthy_without_redis_and_recover_unaided(up):
    assert up.redis.terminate() == 0
    assert not up.redis.healthy()
    wait_for_health(*up.workers, up.openrouter, up.serve, healthy=False)
    up.redis = up.fleet.start_redis()
    wait_for_health(*up.workers, up.openrouter, up.serve)
    assert up.gateway.check("channel", "Hello again", **PATIENT).score is not None


def test_serve_is_unhealthy_once_the_workers_stop_and_all_stop_cleanly(up):
    """Comes last, since it takes the stack down."""
    assert [worker.terminate() for worker in up.workers] == [0, 0]
    wait_for_health(up.serve, healthy=False)
    assert [one.terminate() for one in (up.openrouter, up.serve, up.redis)] == [0, 0, 0]
    logs = "".join(one.log for one in up.fleet.started)
    assert "swordfish" not in logs
    assert API_KEY not in logs


def test_the_openrouter_worker_exits_without_its_key_and_names_it(tmp_path):
    with Deployment(tmp_path) as fleet:
        fleet.start_redis()
        worker = fleet.start("openrouter")
        assert worker.process.wait(60) == 3
        assert "OPENROUTER_API_KEY" in worker.log
