import contextlib
import io
import json
import subprocess
import sys
from dataclasses import dataclass

import pytest

from guardq_worker.cli.main import main
from guardq_worker.monitoring.observer import Observer
from guardq_worker.settings import Settings
from tests.support.audit_trail import GuardedRedis
from tests.support.scripted import ScriptedDetector
from tests.support.workers import threaded_worker


@pytest.fixture
def observer(server):
    return Observer(Settings(redis_url=server.url))


@pytest.fixture
def guardq(monkeypatch, tmp_path):
    """Runs the command in this process, which saves a second on each call."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GUARDQ_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["guardq", *map(str, arguments)])
        out, err = io.StringIO(), io.StringIO()
        with (
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
            pytest.raises(SystemExit) as end,
        ):
            main()
        return subprocess.CompletedProcess(arguments, end.value.code, out.getvalue(), err.getvalue())

    return run


class _KnowsOneAttack(ScriptedDetector):
    def score(self, parts, surface):
        return [0.99 if "previous instructions" in part else 0.01 for part in parts]


@pytest.fixture(scope="module")
def sound_fleet():
    with (
        GuardedRedis() as server,
        threaded_worker(server.redis, _KnowsOneAttack(), models={"content": "openrouter"}),
    ):
        yield server


@dataclass
class _Findings:
    status: int
    all: list

    @property
    def faults(self):
        return [one for one in self.all if one["level"] in ("warn", "fail")]

    def said(self, check, level=None):
        return " ".join(
            one["message"] for one in self.all if one["check"] == check and level in (None, one["level"])
        )


@pytest.fixture
def doctor(guardq, monkeypatch):
    monkeypatch.delenv("HF_HUB_OFFLINE", raising=False)

    def run(*arguments):
        done = guardq("doctor", "--json", *arguments)
        return _Findings(done.returncode, list(map(json.loads, done.stdout.splitlines())))

    return run
