"""A real client and a real worker, on fakeredis."""

import asyncio
import json

import fakeredis
import pytest

from guardq import AsyncClient, Client
from tests.support.scripted import ScriptedDetector
from tests.support.workers import threaded_worker

GUARDS = ["channel", "agent", "content", "web"]


@pytest.fixture(scope="module")
def fake():
    return fakeredis.FakeServer()


@pytest.fixture(scope="module")
def detector():
    return ScriptedDetector()


@pytest.fixture(scope="module")
def client(fake, detector):
    connection = fakeredis.FakeRedis(server=fake)
    with threaded_worker(connection, detector, guards=GUARDS), Client(connection) as running:
        yield running


def sentences(topic, count):
    return [f"Sentence {number} of the report on {topic} says little." for number in range(count)]


@pytest.mark.parametrize(
    ("guard", "score", "policy", "action"),
    [
        ("channel", 0.39, {}, "pass"),
        ("channel", 0.4, {}, "warn"),
        ("channel", 0.8, {}, "block"),
        ("channel", 0.8, {"block_threshold": 0.9}, "warn"),
        ("channel", 0.5, {"sensitivity": 0.6}, "pass"),
        ("channel", 0.5, {"sensitivity": 0.6, "warn_threshold": 0.5}, "warn"),
        ("agent", 0.79, {}, "warn"),
        ("agent", 0.8, {}, "block"),
        ("content", 0.49, {}, "pass"),
        ("content", 0.5, {"sensitivity": 0.9}, "block"),
        ("web", 0.49, {}, "pass"),
        ("web", 0.5, {}, "block"),
        ("web", 0.5, {"sensitivity": 0.7}, "pass"),
    ],
)
def test_a_score_at_or_above_a_threshold_meets_it(client, guard, score, policy, action):
    verdict = client.check(guard, f"some text score={score}", **policy)
    assert (verdict.action, verdict.score, verdict.detector) == (action, score, "scripted")
    assert verdict.reason == ("clean" if action == "pass" else "injection")


def test_empty_text_passes_unscored(client):
    verdict = client.check("channel", " \n ")
    assert (verdict.action, verdict.reason, verdict.score) == ("pass", "clean", None)


def test_the_worst_part_decides_and_its_place_is_given(client):
    lines = sentences("otters", 200)
    lines[150] = "This one is worse, score=0.6 here."
    text = " ".join(lines)
    verdict = client.check("channel", text)
    assert (verdict.action, verdict.score) == ("warn", 0.6)
    assert "score=0.6" in text[slice(*verdict.span)]


def test_a_long_text_stops_at_the_first_part_that_blocks(client, detector):
    assert client.check("web", " ".join(["Bad score=0.9 start.", *sentences("herons", 300)])).blocked
    assert not any("Sentence 299 of the report on herons" in part for part in detector.seen)


def test_only_the_changed_parts_of_a_page_are_scored_again(client, detector):
    lines = sentences("badgers", 300)
    client.check("web", " ".join(lines))
    first = len(detector.seen)
    assert client.check("web", " ".join(lines)).reason == "clean"
    assert len(detector.seen) == first
    lines.insert(100, "A new score=0.3 remark.")
    assert client.check("web", " ".join(lines)).score == 0.3
    assert 1 <= len(detector.seen) - first <= 4


@pytest.mark.parametrize(
    "text", ["raise-now planted-word", "score=nan planted-word", "score=1.5 planted-word"]
)
def test_a_failing_detector_blocks_even_with_fail_open_and_is_not_cached(client, detector, caplog, text):
    verdicts = [client.check("channel", text, fail_open=True) for _ in range(2)]
    assert {(verdict.action, verdict.reason) for verdict in verdicts} == {("block", "detector_error")}
    assert detector.seen.count(text) == 2
    logged = repr([record.__dict__ for record in caplog.records])
    assert "planted-word" not in logged + verdicts[0].model_dump_json()


def test_a_lone_surrogate_gets_a_real_verdict(client):
    assert client.check("channel", "half \ud83d an emoji score=0.9").reason == "injection"


def test_a_verdict_leaves_an_audit_entry_and_no_text(client, fake):
    verdict = client.check("channel", "unheard-of-word score=0.9", agent_id="main", mode="monitor")
    redis = fakeredis.FakeRedis(server=fake)
    ((_, fields),) = redis.xrevrange("guardq:audit:workers", count=1)
    entry = json.loads(fields[b"entry"])
    assert (entry["verdict"]["id"], entry["agentId"], entry["mode"]) == (verdict.id, "main", "monitor")
    assert b"unheard-of-word" not in fields[b"entry"]
    assert not redis.keys("rq:job:*")


def test_the_async_client_gives_each_task_its_own_verdict(client, fake):
    async def ask():
        async with AsyncClient(fakeredis.FakeAsyncRedis(server=fake)) as twin:
            return await asyncio.gather(*(twin.check("channel", f"score=0.{n}") for n in range(10, 40)))

    assert [verdict.score for verdict in asyncio.run(ask())] == [n / 100 for n in range(10, 40)]


def test_a_connection_that_decodes_responses_works_too(client, fake):
    with Client(fakeredis.FakeRedis(server=fake, decode_responses=True)) as decoding:
        assert decoding.check("channel", "score=0.9").reason == "injection"


def test_another_namespace_is_another_fleet(client, fake):
    with Client(fakeredis.FakeRedis(server=fake), namespace="other") as stranger:
        assert stranger.check("channel", "hello").reason == "no_worker"


def test_warnings_and_blocks_are_also_kept_apart_and_bounded(server):
    with threaded_worker(server.redis, guards=["channel"], audit_length=5), Client(server.url) as client:
        flagged = [client.check("channel", f"score={score}").id for score in (0.5, 0.9)]
        for _ in range(120):
            client.check("channel", "hello")
        assert not any(one in repr(server.redis.xrange("guardq:audit:workers")) for one in flagged)
        entries = [json.loads(fields[b"entry"]) for _, fields in server.redis.xrange("guardq:audit:flagged")]
        assert [entry["verdict"]["id"] for entry in entries] == flagged
        for _ in range(120):
            client.check("channel", "score=0.9")
    assert server.redis.xlen("guardq:audit:flagged") <= 105  # Redis trims a hundred at a time
