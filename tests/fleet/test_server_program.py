from contextlib import closing
from pathlib import Path

import pytest

from guardq.address import connect
from guardq_worker.errors import SetupError
from guardq_worker.launch import server_program
from guardq_worker.launch.embedded import embedded_server
from guardq_worker.launch.server_program import bundled_valkey, find_server
from tests.support.servers import redis_binary, valkey_binary

INSTALLED = {"redis-server": redis_binary(), "valkey-server": valkey_binary(), "none": None}


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """The only folder on PATH."""
    monkeypatch.setenv("PATH", str(tmp_path))
    return tmp_path


def install_script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.mark.parametrize("name", INSTALLED)
def test_the_installed_server_runs_before_the_bundled_one_and_neither_logs_commands(programs, name):
    if INSTALLED[name]:
        (programs / name).symlink_to(INSTALLED[name])
    with embedded_server() as url, closing(connect(url)) as client:
        assert Path(client.info()["executable"]) == (programs / name if INSTALLED[name] else bundled_valkey())
        assert set(client.config_get("*log-*-than").values()) == {"-1"}


@pytest.mark.parametrize("body", ["echo Redis server v=6.2.14 sha=0", "echo something else", "exit 1"])
def test_an_old_or_broken_server_is_passed_over(programs, body):
    install_script(programs / "redis-server", body)
    assert find_server().path == bundled_valkey()


@pytest.mark.parametrize(
    ("says", "logs"),
    [("Redis server v=8.2.0", False), ("Valkey server v=8.0.4", False), ("Valkey server v=10.0.0", True)],
)
def test_only_newer_valkey_has_a_command_log_to_turn_off(programs, says, logs):
    install_script(programs / "redis-server", f"echo {says}")
    assert find_server().logs_large_commands is logs


def test_with_no_server_the_error_names_the_ways_out(programs, monkeypatch):
    monkeypatch.setattr(server_program, "bundled_valkey", lambda: None)
    with pytest.raises(SetupError, match=r"Install valkey-server .* --redis URL"):
        find_server()
