"""What commit 58b3829 wrote, or read, still loads whole."""

import json
import tomllib
from pathlib import Path

import pytest

from guardq import Guard, Verdict
from guardq.keys import Keys
from guardq_worker.detectors.base import Surface
from guardq_worker.monitoring.events import read_event
from guardq_worker.pipeline.loading import load_local
from guardq_worker.settings import Settings, load_settings
from tests.support.workers import threaded_worker

FIXTURES = Path(__file__).parent / "fixtures"


def fixture(name):
    return (FIXTURES / name).read_bytes()


def test_a_released_request_gets_the_released_verdict(server):
    keys, expected = Keys(), json.loads(fixture("verdict.json"))
    with threaded_worker(server.redis, guards=["channel"]):
        server.redis.hset(keys.job(expected["id"]), "data", fixture("job.json"))
        server.redis.rpush(keys.queue(Guard.CHANNEL), keys.job_id(expected["id"]))
        while not (reply := server.redis.blpop(keys.reply(expected["id"]), 1)):
            pass
    assert json.loads(reply[1]) | {"ms": expected["ms"]} == expected


def test_a_verdict_and_a_trail_entry_lose_nothing():
    verdict = Verdict.model_validate_json(fixture("verdict.json"))
    assert verdict.model_dump(mode="json") == json.loads(fixture("verdict.json"))
    entry = read_event(fixture("entry.json"), 0, "worker").entry
    assert entry.model_dump(mode="json", exclude_none=True) == json.loads(fixture("entry.json"))


def test_a_settings_file_with_every_key_loads():
    written = tomllib.loads(fixture("guardq.toml").decode())
    loaded = load_settings(FIXTURES / "guardq.toml").revealed()
    assert {key: loaded[key] for key in written} == written


def test_a_tuned_folder_gives_the_same_scores():
    detector = load_local(str(FIXTURES / "tuned"), Settings(threads=1))
    for surface, scores in json.loads(fixture("tuned-scores.json")).items():
        assert detector.score(list(scores), Surface(surface)) == pytest.approx(
            list(scores.values()), rel=1e-3
        )
