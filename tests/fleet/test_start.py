"""A worker proves itself, or exits and names the cause."""

import math

import pytest

from guardq_worker.errors import SetupError
from guardq_worker.launch.embedded import free_port
from guardq_worker.pipeline.loading import parse_choice, prove
from guardq_worker.settings import Settings
from guardq_worker.worker.runtime import Runtime
from tests.support.openrouter_server import OpenRouterServer
from tests.support.processes import run_guardq
from tests.support.scripted import ScriptedDetector
from tests.support.servers import RedisServer


@pytest.mark.parametrize(
    ("scores", "cause"), [([0.3] * 3, "the same score"), ([0.1, math.nan, 0.9], "not finite")]
)
def test_a_badly_loaded_model_is_refused(scores, cause):
    detector = ScriptedDetector()
    detector.score = lambda *_: scores
    with pytest.raises(SetupError, match=cause):
        prove(detector)


@pytest.mark.parametrize("supervised", [[], ["--workers", "2"]])
def test_a_wrong_key_ends_the_worker_without_a_paid_call(server, supervised):
    with OpenRouterServer() as llm:
        env = {**llm.env, "OPENROUTER_API_KEY": "sk-or-wrong-key"}
        done = run_guardq("worker", "--redis", server.url, "--guard", "content", *supervised, env=env)
        assert not llm.texts
    assert done.returncode == 3
    assert "key" in done.stderr
    assert "sk-or-wrong-key" not in done.stderr
    assert "Traceback" not in done.stderr


def test_a_wrong_redis_password_ends_the_worker_and_is_not_shown(server):
    server.redis.config_set("requirepass", "right")
    done = run_guardq("worker", "--redis", f"redis://:hunter2@127.0.0.1:{server.port}", "--model", "mini")
    assert done.returncode == 3
    assert "refused the user name or password" in done.stderr
    assert "hunter2" not in done.stderr


@pytest.mark.parametrize(
    ("model", "local", "remote"),
    [
        ("mini", "mini", None),
        ("openrouter:a/b:free", None, "openrouter:a/b:free"),
        ("deberta+openrouter", "deberta", "openrouter"),
        ("./c++/model+openrouter:a/b", "./c++/model", "openrouter:a/b"),
        ("./mine+openrouter-tuned", "./mine+openrouter-tuned", None),
    ],
)
def test_a_model_name_says_which_detectors_serve(model, local, remote):
    choice = parse_choice(model)
    assert (choice.local, choice.remote) == (local, remote)


@pytest.mark.parametrize("slots", [0, 16384], ids=["with no slots", "with every slot"])
def test_a_cluster_is_refused_at_start(slots):
    with RedisServer("--cluster-enabled", "yes", "--cluster-port", free_port()) as cluster:
        if slots:
            cluster.redis.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, slots - 1)
        with pytest.raises(SetupError, match="is a cluster"):
            Runtime(Settings(redis_url=cluster.url, guards=["command"]))
