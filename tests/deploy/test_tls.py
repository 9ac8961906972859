"""TLS with a private CA, and passwords, from every adapter and a worker."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

import pytest
import trustme

from guardq_worker.launch.embedded import free_port
from tests.deploy.deployment import PASSWORDS, VARIABLES, Deployment, real_redis
from tests.support.adapters import ADAPTERS
from tests.support.processes import Process
from tests.support.workers import WorkerProcess

# A server without TLS fails on the first option, and one with it on the second.
_PROBE = ["--tls-port", "0", "--no-such-option", "1"]
pytestmark = pytest.mark.skipif(
    not real_redis() or b"tls-port" in subprocess.run([real_redis(), *_PROBE], capture_output=True).stderr,
    reason="no redis-server with TLS is installed",
)

SENTINEL_PASSWORD = "sentinel-swordfish"


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    for name, host in {"server": "127.0.0.1", "client": "gateway.example"}.items():
        issued = authority.issue_cert(host)
        issued.cert_chain_pems[0].write_to_path(folder / f"{name}.crt")
        issued.private_key_pem.write_to_path(folder / f"{name}.key")
    return folder


@pytest.fixture(scope="module")
def fleet(tmp_path_factory, certificates):
    variables = {
        **VARIABLES,
        "GUARDQ_TLS_CERTIFICATE_FILE": str(certificates / "server.crt"),
        "GUARDQ_TLS_KEY_FILE": str(certificates / "server.key"),
    }
    with Deployment(tmp_path_factory.mktemp("fleet"), variables, "compose.tls.yaml") as deployment:
        deployment.start_redis()
        deployment.admin.config_set("tls-ca-cert-file", str(certificates / "ca.pem"))
        yield deployment


def login(user, password=None):
    return f"{user}:{quote(password or PASSWORDS[user], safe='')}"


def ask_every_adapter(url, caplog, timeout_ms=60_000):
    def ask(adapter):
        with adapter(url) as client:
            verdict = client.check("channel", "score=0.9", timeout_ms=timeout_ms)
        assert "swordfish" not in f"{verdict!r} {client!r} {getattr(client, 'log', '')}"
        return verdict

    with caplog.at_level("DEBUG"), ThreadPoolExecutor() as pool:
        verdicts = list(pool.map(ask, ADAPTERS.values()))
    assert "swordfish" not in caplog.text
    return verdicts


def worker_on(url, **options):
    return WorkerProcess(url, "--guard", "channel", env={"GUARDQ_LOG_LEVEL": "debug"}, **options)


def assert_served(address, caplog):
    with worker_on(address("worker")) as worker:
        assert {verdict.reason for verdict in ask_every_adapter(address("gateway"), caplog)} == {"injection"}
        assert worker.terminate() == 0
    assert "swordfish" not in worker.log


def test_a_private_ca_and_passwords_work(fleet, certificates, caplog):
    query = f"ssl_ca_certs={certificates}/ca.pem"
    assert_served(lambda user: f"rediss://{login(user)}@127.0.0.1:{fleet.ports[6380]}?{query}", caplog)


@pytest.mark.parametrize(
    ("host", "authority", "password", "cause"),
    [
        pytest.param("127.0.0.1", None, None, "certificate", id="the system's CAs"),
        pytest.param("127.0.0.1", "other-ca.pem", None, "certificate", id="another CA"),
        pytest.param("localhost", "ca.pem", None, "certificate", id="another host's certificate"),
        pytest.param("127.0.0.1", "ca.pem", "wrong-swordfish", "password", id="a wrong password"),
    ],
)
def test_a_failed_login_blocks_with_its_cause(fleet, certificates, caplog, host, authority, password, cause):
    place = f"{host}:{fleet.ports[6380]}" + (f"?ssl_ca_certs={certificates / authority}" if authority else "")
    with worker_on(f"rediss://{login('worker', password)}@{place}", wait=False) as worker:
        for verdict in ask_every_adapter(f"rediss://{login('gateway', password)}@{place}", caplog):
            assert (verdict.action, verdict.reason) == ("block", "redis_unavailable")
            assert cause in verdict.detail
        assert worker.process.wait(60) == 3
    assert cause in worker.log
    assert "swordfish" not in worker.log + fleet.started[0].log


def test_sentinel_works_with_tls_client_certificates_and_passwords(fleet, certificates, caplog, tmp_path):
    port, config = free_port(), Path(tmp_path, "sentinel.conf")
    fleet.admin.execute_command("ACL", "SETUSER", "sentinel", "on", f">{SENTINEL_PASSWORD}", "+@all", "&*")
    config.write_text(f"""
        bind 127.0.0.1
        port 0
        tls-port {port}
        tls-replication yes
        tls-cert-file {certificates}/server.crt
        tls-key-file {certificates}/server.key
        tls-ca-cert-file {certificates}/ca.pem
        user default off
        user finder on >{SENTINEL_PASSWORD} +ping +sentinel|masters +sentinel|get-master-addr-by-name
        sentinel monitor main 127.0.0.1 {fleet.ports[6380]} 1
        sentinel auth-user main sentinel
        sentinel auth-pass main {SENTINEL_PASSWORD}
    """)
    place = (
        f"127.0.0.1:{port}/main?ssl_ca_certs={certificates}/ca.pem&ssl_certfile={certificates}/client.crt"
        f"&ssl_keyfile={certificates}/client.key&sentinel_username=finder&sentinel_password={SENTINEL_PASSWORD}"
    )
    with Process([real_redis(), config, "--sentinel"], cwd=tmp_path) as sentinel:
        sentinel.wait_for_log("+monitor")
        assert_served(lambda user: f"rediss+sentinel://{login(user)}@{place}", caplog)
        for wrong in (place.replace("/ca.pem", "/other-ca.pem"), f"{place}-wrong"):
            verdicts = ask_every_adapter(f"rediss+sentinel://{login('gateway')}@{wrong}", caplog, 3000)
            assert {(verdict.action, verdict.reason) for verdict in verdicts} == {
                ("block", "redis_unavailable")
            }
