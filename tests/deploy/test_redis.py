"""The shipped Redis configuration, and how it takes its passwords."""

import subprocess
from pathlib import Path

import pytest
import redis

from guardq_worker.queue.jobs import MAX_JOB_BYTES
from tests.deploy.deployment import COMPOSE, PASSWORDS, VARIABLES, Deployment, read_compose
from tests.support.processes import clean_environment
from tests.support.servers import RedisServer

JOB = "rq:job:guardq-1"


def print_users(**changes):
    environment = clean_environment(**{**VARIABLES, **changes})
    return subprocess.run(["sh", COMPOSE / "redis/acl.sh"], env=environment, capture_output=True, text=True)


def test_the_largest_job_fits_and_leaves_no_trace_in_a_log_or_on_disk(fleet):
    (server,) = fleet.started
    fleet.login("gateway").hset(JOB, "data", b"planted " * (MAX_JOB_BYTES // 8))
    assert len(fleet.login("worker").hget(JOB, "data")) == MAX_JOB_BYTES
    assert fleet.admin.slowlog_len() == 0
    if "valkey_version" in fleet.admin.info():
        for kind in ("large-request", "large-reply"):
            assert fleet.admin.execute_command("COMMANDLOG", "LEN", kind) == 0
    assert server.terminate() == 0
    assert list(server.home.iterdir()) == []
    assert "planted" not in server.log


def test_a_larger_request_is_cut_off_at_its_header(fleet):
    connection = fleet.login("gateway").connection_pool.get_connection()
    connection.send_packed_command([b"*2\r\n$4\r\nPING\r\n$%d\r\n" % (2 * MAX_JOB_BYTES)])
    with pytest.raises(redis.ResponseError, match="invalid bulk length"):
        connection.read_response()


def test_data_and_client_buffers_together_stay_under_the_containers_limit(fleet):
    data, buffers = (
        int(*fleet.admin.config_get(name).values()) for name in ("maxmemory", "maxmemory-clients")
    )
    gigabytes = int(read_compose({})["services"]["redis"]["mem_limit"].removesuffix("g"))
    assert min(data, buffers) > 4 * MAX_JOB_BYTES
    assert data + buffers < 0.9 * gigabytes * 2**30


def test_a_full_redis_refuses_jobs_and_evicts_none(fleet):
    gateway = fleet.login("gateway")
    gateway.pipeline().hset(JOB, "data", "text").pexpire(JOB, 60_000).execute()
    fleet.admin.config_set("maxmemory", 1)
    with pytest.raises(redis.OutOfMemoryError):
        gateway.hset("rq:job:guardq-2", "data", "text")
    assert fleet.admin.exists(JOB)


def test_the_server_holds_no_password_in_its_arguments_environment_or_log(fleet):
    (server,) = fleet.started
    seen = [Path(f"/proc/{server.pid}/{name}").read_text() for name in ("cmdline", "environ")]
    assert "swordfish" not in "".join([*seen, server.log, print_users().stdout])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"GUARDQ_WORKER_PASSWORD": ""}, "Set GUARDQ_WORKER_PASSWORD or GUARDQ_WORKER_PASSWORD_FILE"),
        ({"GUARDQ_OBSERVER_PASSWORD": " \n"}, "Set GUARDQ_OBSERVER_PASSWORD"),
        ({"GUARDQ_GATEWAY_PASSWORD": "", "GUARDQ_GATEWAYS": ""}, "Set GUARDQ_GATEWAY_PASSWORD"),
        (
            {"GUARDQ_ADMIN_PASSWORD": "", "GUARDQ_ADMIN_PASSWORD_FILE": "/no/such/file"},
            "Cannot read GUARDQ_A",
        ),
        ({"GUARDQ_WORKER_PASSWORD": "swordfish"}, "GUARDQ_WORKER_PASSWORD is shorter"),
        ({"GUARDQ_WORKER_PASSWORD": "swordfish\nuser default on nopass"}, "only ASCII"),
        ({"GUARDQ_WORKER_PASSWORD": "swordfish-épée-swordfish"}, "only ASCII"),
        ({"GUARDQ_WORKER_PASSWORD": PASSWORDS["gateway"]}, "another user's password"),
        ({"GUARDQ_GATEWAYS": "swordfish-swordfish"}, "Entry 1 of GUARDQ_GATEWAYS"),
        ({"GUARDQ_GATEWAYS": "a:swordfish-swordfish1 a:swordfish-swordfish2"}, "gateway-a is given twice"),
        ({"GUARDQ_NAMESPACE": "*"}, "GUARDQ_NAMESPACE"),
    ],
)
def test_a_missing_or_unsafe_secret_is_named_and_not_shown(changes, cause):
    done = print_users(**changes)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "swordfish" not in done.stderr


def test_redis_does_not_start_without_passwords(tmp_path):
    with Deployment(tmp_path, {}) as fleet:
        server = fleet.start("redis")
        assert server.process.wait(60) == 2
        assert "There is no default password" in server.log


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_file_gives_the_same_users_as_a_variable_however_it_was_saved(tmp_path, encoding):
    changes = {}
    for name, value in VARIABLES.items():
        (tmp_path / name).write_bytes(f"{value} \r\n\r\n".encode(encoding))
        changes |= {name: "", f"{name}_FILE": str(tmp_path / name)}
    done = print_users(**changes)
    assert (done.returncode, done.stdout) == (0, print_users().stdout)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_each_line_of_a_file_of_gateways_is_a_user(tmp_path, line_end):
    entries = ["east:swordfish-swordfish1", "west:swordfish-swordfish2"]
    (tmp_path / "gateways").write_bytes(line_end.join(entries).encode())
    done = print_users(GUARDQ_GATEWAYS="", GUARDQ_GATEWAYS_FILE=str(tmp_path / "gateways"))
    assert (done.returncode, done.stdout) == (0, print_users(GUARDQ_GATEWAYS=" ".join(entries)).stdout)


def test_only_the_users_with_a_password_exist_and_they_load_as_an_acl_file(tmp_path):
    users = tmp_path / "users.acl"
    users.write_text(print_users(GUARDQ_GATEWAY_PASSWORD="", GUARDQ_ADMIN_PASSWORD="").stdout)
    assert [line.split()[1:3] for line in users.read_text().splitlines()] == [
        *(["default", "off"], ["gateway-east", "on"], ["worker", "on"], ["observer", "on"])
    ]
    with RedisServer("--aclfile", users) as server:
        east = redis.Redis(
            "127.0.0.1", server.port, username="gateway-east", password=PASSWORDS["gateway-east"]
        )
        assert east.rpush("rq:queue:guardq:web", "guardq-1") == 1
        with pytest.raises(redis.AuthenticationError):
            server.redis.ping()
