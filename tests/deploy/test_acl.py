"""Each user can do its job, and no more."""

import json
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from rq.command import send_shutdown_command
from rq.suspension import suspend

from guardq import Client
from guardq.address import connect
from guardq_worker.monitoring.observer import Observer
from guardq_worker.settings import Settings
from guardq_worker.tools.doctor.rights import check_rights
from tests.deploy.deployment import VARIABLES, Deployment
from tests.support.adapters import ADAPTERS
from tests.support.processes import run_guardq
from tests.support.servers import valkey_binary
from tests.support.waiting import wait_until
from tests.support.workers import WorkerProcess, holders

PATIENT = {"timeout_ms": 60_000}
JOB, QUEUE, REPLY = "rq:job:guardq-1", "rq:queue:guardq:channel", "guardq:reply:1"

BEYOND_A_GATEWAY = {
    "read text": [
        *(f"HGET {JOB} data", f"HMGET {JOB} data", f"HGETALL {JOB}", f"HSCAN {JOB} 0", f"DUMP {JOB}"),
        *(f"RENAME {JOB} {REPLY}", f"COPY {JOB} {REPLY}", f"SORT {QUEUE} GET rq:job:*->data"),
        *("BLPOP guardq:slices:guardq-1 0.01", "MONITOR", "SLOWLOG GET", "SYNC"),
    ],
    "learn ids": [
        *(f"LRANGE {QUEUE} 0 -1", f"LINDEX {QUEUE} 0", f"LPOP {QUEUE}", f"BLPOP {QUEUE} 0.01"),
        *(f"BLPOP {REPLY} {QUEUE} 0.01", f"LMOVE {QUEUE} {REPLY} LEFT LEFT", "LRANGE guardq:held:web:w 0 -1"),
        *("KEYS *", "SCAN 0", "RANDOMKEY", "CLIENT TRACKING ON BCAST", "CLIENT LIST", "ACL LOG"),
        *("PSUBSCRIBE *", "SUBSCRIBE __redis__:invalidate", "SUBSCRIBE guardq:crew:web"),
    ],
    "drop others' jobs": [f"DEL {QUEUE}", f"PEXPIRE {QUEUE} 1", f"LTRIM {QUEUE} 1 0", "FLUSHALL"],
    "forge a verdict": [
        *(f"RPUSH {REPLY} x", f"LPUSH {REPLY} x", f"HSET {REPLY} a b", f"DEL {REPLY}"),
        *("RPUSH guardq:slice-scores:guardq-1 x", "PUBLISH guardq:crew:web x"),
    ],
    "fake or hide a worker": [
        *("SUBSCRIBE guardq:presence:web", "CLIENT KILL TYPE pubsub", "CLIENT PAUSE 1"),
        *("ZADD guardq:leases 0 web:w", "DEL guardq:leases", "HSET rq:worker:w a b", "DEL rq:worker:w"),
    ],
    "run scripts": ["EVAL return 0", "EVALSHA 00 0", "SCRIPT LOAD return", "FCALL f 0", "FUNCTION LOAD x"],
    "write to the cache": ["HSET guardq:cache:new a 0", "HSET guardq:cache:old a 0", "DEL guardq:cache:new"],
    "write to the workers' audit": ["XADD guardq:audit:workers * a b", "DEL guardq:audit:workers"],
    "hide a block": ["XADD guardq:audit:flagged * a b", "DEL guardq:audit:flagged"],
    "touch a conversation's memory": ["HSET guardq:flow:a b c", "HMGET guardq:flow:a b", "DEL guardq:flow:a"],
    "command a worker": ["SET rq:suspended 1", "DEL rq:suspended", "PUBLISH rq:pubsub:w x"],
    "use another fleet": [
        "RPUSH rq:queue:other:web x",
        "HSET rq:job:other-1 a b",
        "BLPOP other:reply:1 0.01",
    ],
    "administer": ["CONFIG SET maxmemory 1", "CONFIG GET save", "ACL SETUSER x", "SAVE"],
}
OBSERVING = [f"XRANGE guardq:audit:{stream} - +" for stream in ("workers", "adapters", "flagged")]
OBSERVING += [f"LLEN {QUEUE}", "SMEMBERS rq:workers:guardq:web", "HMGET rq:worker:w state", "INFO"]
BEYOND_A_WORKER = [*BEYOND_A_GATEWAY["administer"], "KEYS *", "FLUSHALL", "MONITOR", "DEL rq:queue:other:web"]
BEYOND_A_WORKER += BEYOND_A_GATEWAY["command a worker"]
RELEASED_WORKER_KEYS = [
    *(
        f"~rq:{key}"
        for key in ["job:*", "queue:guardq:*", "queues", "worker:*", "workers", "workers:guardq:*"]
    ),
    *(f"~guardq:{key}:*" for key in ["reply", "held", "inbox", "triage", "slices", "slice-scores", "cache"]),
    *("~guardq:leases", "~guardq:totals", "~guardq:audit:workers"),
]
NEW_RULES = ("%R~rq:suspended", "(+subscribe &rq:pubsub:*)", "~guardq:audit:flagged", "~guardq:flow:*")


def allowed(fleet, user, commands):
    def is_allowed(command):
        with connect(fleet.url(user)) as client:
            connection = client.connection_pool.get_connection()
            connection.send_command(*shlex.split(command))
            try:
                connection.read_response()
            except redis.ResponseError as error:
                return not isinstance(error, redis.exceptions.NoPermissionError)
        return True

    return list(filter(is_allowed, commands))


def start_workers(fleet, count, *guards, user="worker", **options):
    arguments = [word for guard in guards for word in ("--guard", guard)]
    started = [
        fleet.enter_context(WorkerProcess(fleet.url(user), *arguments, wait=False, **options))
        for _ in range(count)
    ]
    for worker in started:
        worker.wait_until_ready()
    return started


def test_each_user_is_refused_what_it_does_not_need(fleet):
    for aim, commands in BEYOND_A_GATEWAY.items():
        for user in ("gateway", "gateway-east", "observer"):
            assert allowed(fleet, user, commands) == [], f"{user} can {aim}"
    assert allowed(fleet, "gateway", OBSERVING) == []
    assert allowed(fleet, "observer", OBSERVING) == OBSERVING
    assert allowed(fleet, "worker", BEYOND_A_WORKER) == []


@pytest.mark.parametrize("login", ["", ":anything@", "default:anything@", "worker:anything@"])
def test_nobody_gets_in_without_a_users_password(fleet, login):
    with pytest.raises(redis.AuthenticationError):
        connect(f"redis://{login}127.0.0.1:{fleet.ports[6379]}").ping()


@pytest.mark.parametrize("binary", [valkey_binary()], ids=["valkey"])  # the newer checks more commands
def test_a_fleet_is_refused_nothing_through_fan_out_adoption_triage_and_shutdown(fleet, tmp_path):
    admin, gate, pool = fleet.admin, tmp_path / "gate", fleet.enter_context(ThreadPoolExecutor(30))
    fleet.callback(gate.touch)
    clients = [fleet.enter_context(adapter(fleet.url("gateway"))) for adapter in ADAPTERS.values()]
    clients.append(fleet.enter_context(Client(fleet.url("gateway-east"))))
    absent = [pool.submit(client.check, "channel", "nobody is there", **PATIENT) for client in clients]
    assert {call.result().reason for call in absent} == {"no_worker"}
    wait_until(lambda: admin.xlen("guardq:audit:adapters") == len(clients), "the adapters to tidy up")

    workers = start_workers(fleet, 2, "web", env={"GUARDQ_SCORE_CACHE_ENTRIES": "2"})
    fleet.login("gateway").rpush("rq:queue:guardq:web", "an id from outside the namespace")
    assert {client.check("web", "score=0.9", **PATIENT).reason for client in clients} == {"injection"}

    paragraphs = [f"Paragraph {n} hold={gate} of a page. {'And so on. ' * 30}" for n in range(30)]
    page, shorter = "\n\n".join(paragraphs), "\n\n".join(paragraphs[:9])
    shared = pool.submit(clients[0].check, "web", page, **PATIENT)
    wait_until(lambda: len(set(holders(gate))) == 2, "both workers to hold a slice")
    (held,) = admin.keys("guardq:held:*")
    owner, survivor = sorted(workers, key=lambda worker: f"-{worker.pid}-" not in held.decode())
    owner.kill()
    backlog = [pool.submit(clients[0].check, "web", f"{n} {shorter}", **PATIENT) for n in range(20)]
    survivor.wait_for_log("Took over")
    wait_until(lambda: "cmdstat_set" in admin.info("commandstats"), "triage to take its lock")
    gate.touch()
    assert shared.result().reason == "clean"
    assert {call.result().reason for call in backlog} <= {"clean", "overloaded"}
    wait_until(lambda: admin.exists("guardq:cache:old"), "the cache to rotate")

    assert survivor.terminate() == 0
    assert admin.zcard("guardq:leases") == admin.scard("rq:workers") == 0
    assert fleet.refusals() == []


def test_the_users_follow_the_namespace_and_the_observer_can_watch(tmp_path):
    settings = {"GUARDQ_NAMESPACE": "blue"}
    with Deployment(tmp_path, {**VARIABLES, **settings}) as fleet:
        fleet.start_redis()
        (worker,) = start_workers(fleet, 1, "channel", env=settings)
        with Client(fleet.url("observer"), namespace="blue") as client:
            verdict = client.check("channel", "score=0.9", **PATIENT)
        settings["GUARDQ_REDIS_URL"] = fleet.url("observer")
        status = json.loads(run_guardq("status", "--json", env=settings).stdout)
        assert status["guards"]["channel"]["workers"] == 1
        assert verdict.id in run_guardq("tail", "--json", verdict.id, env=settings).stdout
        assert fleet.refusals() == []

        rq_info = [sys.executable, "-m", "rq.cli", "info"]
        shown = subprocess.check_output(rq_info, env={"RQ_REDIS_URL": fleet.url("admin")}, text=True)
        assert "blue:channel" in shown
        assert str(worker.pid) in shown


def test_a_worker_obeys_rqs_tools_within_its_acl(fleet):
    (worker,) = start_workers(fleet, 1, "channel")
    (key,) = fleet.admin.smembers("rq:workers")
    suspend(fleet.admin)
    wait_until(lambda: fleet.admin.hget(key, "state") == b"suspended", "the suspension")
    send_shutdown_command(fleet.admin, key.decode().removeprefix("rq:worker:"))
    assert worker.process.wait(60) == 0
    assert fleet.refusals() == []


def test_under_the_released_acl_verdicts_flow_and_doctor_names_the_missing_rights(fleet):
    client = fleet.enter_context(Client(fleet.url("gateway")))
    fleet.admin.execute_command(
        "ACL", "SETUSER", "worker", "clearselectors", "resetkeys", *RELEASED_WORKER_KEYS
    )
    (worker,) = start_workers(fleet, 1, "channel", "flow")
    assert client.check("channel", "score=0.9", **PATIENT).reason == "injection"
    assert (fleet.admin.xlen("guardq:audit:workers"), fleet.admin.exists("guardq:audit:flagged")) == (1, 0)
    assert fleet.refusals() == []
    for user in ("worker", "observer"):
        findings = list(check_rights(Observer(Settings(redis_url=fleet.url(user))), user))
        assert {finding.level for finding in findings} == {"ok", "warn"}
        assert [rule for rule in NEW_RULES if rule not in repr(findings) or rule not in worker.log] == []
