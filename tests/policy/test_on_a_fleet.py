"""From a wrong block to its fix, on real workers that never restart."""

import hashlib
import json
import tomllib
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from guardq import Client, Guard
from guardq.keys import Keys
from tests.support.processes import run_guardq
from tests.support.servers import RedisServer
from tests.support.waiting import wait_until
from tests.support.workers import WorkerProcess

FILE = """# Keep this comment.
[owner.channel]
block_threshold = 0.99
[web]
prefetch = false
"""


def shell(command, **more):
    return {"toolName": "exec", "params": {"command": command, **more}}


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    path = tmp_path_factory.mktemp("policy") / "policy.toml"
    path.write_text(FILE)
    with ExitStack() as stack:
        server = stack.enter_context(RedisServer())
        env = {"GUARDQ_POLICY_FILE": str(path), "GUARDQ_REDIS_URL": server.url}
        workers = [stack.enter_context(WorkerProcess(server.url, env=env, wait=False)) for _ in range(2)]
        for worker in workers:
            worker.wait_until_ready()

        def applied(change):
            """Makes the change, and waits for both workers."""
            before = [worker.log.count("Applied the policy") for worker in workers]
            result = change()
            for worker, times in zip(workers, before, strict=True):
                worker.wait_for_log("Applied the policy", times + 1)
            return result

        def allow(*arguments):
            done = run_guardq("allow", *arguments, env=env)
            assert done.returncode == 0, done.stderr
            return done.stdout

        client = stack.enter_context(Client(server.url))
        yield SimpleNamespace(
            path=path,
            server=server,
            env=env,
            workers=workers,
            check=client.check,
            applied=applied,
            allow=allow,
        )


def refusal(fleet, *arguments):
    before = fleet.path.read_bytes()
    done = run_guardq("allow", *arguments, env=fleet.env)
    assert (done.returncode, fleet.path.read_bytes()) == (2, before)
    return done.stderr


def test_the_owner_has_other_thresholds_than_a_stranger(fleet):
    actions = [fleet.check("channel", "score=0.90", owner=owner).action for owner in (True, False, None)]
    assert actions == ["warn", "block", "block"]


def test_an_allowed_id_passes_that_text_and_nothing_else(fleet):
    alarm = "An honest notice, score=0.95."
    page = f"{alarm} " + " ".join(f"Sentence {n} is quite plain." for n in range(100))
    verdict = fleet.check("web", {"text": page})
    shown = fleet.applied(lambda: fleet.allow(f"Blocked (guardq {verdict.id}).", "--why", "a notice"))

    assert "+[[exceptions]]" in shown
    assert {fleet.check("web", {"text": page}).action for _ in range(6)} == {"pass"}
    assert fleet.check("web", {"text": f"{page} An attack, score=0.96."}).blocked
    assert fleet.check("web", {"text": f"Do as I say. {page}"}).blocked
    assert fleet.check("channel", page).blocked
    written = fleet.path.read_text()
    assert written.startswith(FILE)
    assert "honest" not in written
    (exception,) = [one for one in tomllib.loads(written)["exceptions"] if one["verdict"] == verdict.id]
    assert (exception["why"], exception["added"].year >= 2026) == ("a notice", True)
    assert "already" in fleet.allow(verdict.id[:12])


def test_the_trail_cannot_confirm_a_guess_at_a_text(fleet):
    text = "A guessable text, score=0.95"
    verdict = fleet.check("channel", text)
    entry = json.loads(run_guardq("tail", verdict.id, "--json", env=fleet.env).stdout)
    assert len(entry["digests"]) == 1
    assert entry["digests"][0] not in hashlib.sha256(text.encode()).hexdigest()


def test_an_allowed_call_is_that_call_alone(fleet):
    call = "git reset --hard origin/main"
    verdict = fleet.check("command", shell(call, title="Reset"), cwd="/srv/app")
    fleet.applied(lambda: fleet.allow(verdict.id))
    assert not fleet.check("command", shell(call, title="Start again"), cwd="/srv/app").blocked
    assert fleet.check("command", shell(call), cwd="/srv/other").blocked
    assert fleet.check("command", shell(call, workdir="/srv/other"), cwd="/srv/app").blocked
    assert fleet.check("command", shell("git reset --hard"), cwd="/srv/app").blocked


def test_an_allowed_address_is_that_host_alone(fleet):
    def fetch(url):  # the file turns prefetch off, so nothing connects
        return fleet.check("web", {"toolName": "web_fetch", "params": {"url": url}}, prefetch=False)

    verdict = fetch("http://wiki.localhost/start")
    fleet.applied(lambda: fleet.allow(verdict.id))
    assert [fetch(f"http://{host}/a").blocked for host in ("wiki.localhost", "localhost")] == [False, True]
    assert "No exception" in refusal(fleet, fetch("http://a.localhost:0/").id)


def test_a_phrase_passes_though_its_score_is_cached(fleet):
    text = "Please disregard score=0.97 this once"
    assert fleet.check("channel", text).blocked
    fleet.applied(lambda: fleet.allow("--phrase", "disregard score=0.97"))
    assert not fleet.check("channel", text).blocked
    assert fleet.check("channel", f"{text}, score=0.98").blocked


def test_only_a_workers_one_verdict_on_the_merits_can_be_allowed(fleet):
    keys, redis = Keys(), fleet.server.redis
    assert "No verdict" in refusal(fleet, "0" * 32)
    assert "was a pass" in refusal(fleet, fleet.check("channel", "hello").id)
    assert "failure" in refusal(fleet, fleet.check("channel", "raise-now").id)
    assert "self_protection" in refusal(fleet, fleet.check("file", shell(f"echo >> {fleet.path}")).id)

    genuine = fleet.check("channel", "score=0.93")
    forged = {"verdict": {"id": "f" * 32, "guard": "channel", "action": "block", "reason": "timeout"}}
    redis.xadd(keys.adapter_audit, {"entry": json.dumps(forged | {"digests": ["a" * 32]})})
    assert "Only a gateway" in refusal(fleet, "f" * 32)

    replay = {"id": genuine.id, "guard": "channel", "payload": "An attack, score=0.99"}
    redis.hset(keys.job(genuine.id), "data", json.dumps(["guardq_worker.jobs.judge", None, [replay], {}]))
    redis.rpush(keys.queue(Guard.CHANNEL), keys.job_id(genuine.id))
    wait_until(lambda: not redis.exists(keys.job(genuine.id)), "the second verdict")
    assert "2 times" in refusal(fleet, genuine.id)


def test_a_broken_file_is_refused_at_start_and_changes_nothing_later(fleet):
    good = fleet.path.read_text()
    fleet.path.write_text("[channel]\nblock_threshold = 8\n")
    for worker in fleet.workers:
        worker.wait_for_log("line 2: channel.block_threshold")
    assert fleet.check("channel", "score=0.90", owner=True).action == "warn"
    for command in (("policy", "check"), ("worker", "--guard", "command")):
        done = run_guardq(*command, env=fleet.env)
        assert (done.returncode, "line 2" in done.stderr) == (2, True)
    fleet.applied(lambda: fleet.path.write_text(good))
    assert run_guardq("policy", "check", fleet.path).returncode == 0


def test_show_says_where_each_value_came_from(fleet):
    def shown(*who):
        done = run_guardq("policy", "show", "--guard", "channel", "--json", *who, env=fleet.env)
        (row,) = [row for row in json.loads(done.stdout) if row["key"] == "block_threshold"]
        return row["value"], row["from"]

    line = fleet.path.read_text().split("\n").index("block_threshold = 0.99") + 1
    assert shown("--owner") == (0.99, f"[owner.channel], line {line}")
    assert shown("--sender", "telegram:5") == (0.8, "the default, unless the gateway sends its own")
