"""Nobody pays for a neighbour. Only order and counts are asserted, never times."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from guardq import Client
from guardq_worker.pipeline import pipeline
from tests.support.scripted import ScriptedDetector
from tests.support.waiting import wait_until
from tests.support.workers import holders, jobs_in_hand, threaded_worker


def test_a_busy_worker_leaves_new_messages_to_an_idle_one(server, tmp_path):
    gate = tmp_path / "gate"
    with (
        threaded_worker(server.redis, guards=["channel"]) as first,
        threaded_worker(server.redis, guards=["channel"]) as second,
        Client(server.url) as client,
        ThreadPoolExecutor() as pool,
    ):
        wait_until(lambda: first.workers == second.workers == {"channel": 2}, "each to know of the other")
        slow = pool.submit(client.check, "channel", f"hold={gate}", timeout_ms=120_000)
        try:
            wait_until(lambda: holders(gate), "a worker to be busy")
            for number in range(6):
                assert client.check("channel", f"message {number}", timeout_ms=20_000).reason == "clean"
        finally:
            gate.touch()
        assert slow.result().reason == "clean"


@pytest.fixture
def detector():
    return ScriptedDetector()


@pytest.fixture
def send(server, detector):
    """Sends from the named gateway to one worker, and returns the call's future."""

    def ask(gateway, text):
        with Client(server.url, gateway=gateway) as client:
            return client.check("web", text, timeout_ms=120_000)

    with threaded_worker(server.redis, detector, guards=["web"]), ThreadPoolExecutor(16) as pool:
        yield lambda gateway, text: pool.submit(ask, gateway, text)


def text_on(topic, sentences, remark=""):
    return " ".join(f"Sentence {number} on {topic} {remark} goes on a little." for number in range(sentences))


def test_pages_and_messages_are_judged_while_huge_texts_fill_their_places(server, send, detector):
    stop, score = threading.Event(), detector.score

    def crawling(parts, surface):  # until the others are done
        if "huge" in parts[0]:
            stop.wait(0.1)
        return score(parts, surface)

    detector.score = crawling
    huge = [send("greedy", text_on(f"huge {n}", 8000)) for n in range(3)]
    try:
        wait_until(lambda: jobs_in_hand(server) == 2 and server.redis.llen("rq:queue:guardq:web"), "no place")
        others = [send("modest", text_on(f"page {n}", 200)) for n in range(3)]
        others += [send("modest", "score=0.2"), send("greedy", "score=0.3")]
        assert [call.result().reason for call in others] == ["clean"] * 5
        assert not any(call.done() for call in huge)
    finally:
        stop.set()
    assert [call.result().reason for call in huge] == ["clean"] * 3


def test_time_goes_by_gateway_and_not_to_the_shortest_texts(server, send, detector, tmp_path):
    gate = tmp_path / "gate"
    first = send("other", f"hold={gate}")
    wait_until(lambda: holders(gate), "the model to be busy")
    calls = [send("many", text_on(f"ants {n}", 200, "work=1")) for n in range(2)]
    calls.append(send("one", text_on("bees", 600, "work=1")))
    wait_until(lambda: jobs_in_hand(server) == 4, "all to be in hand")
    gate.touch()
    assert {call.result().reason for call in (first, *calls)} == {"clean"}
    seen = detector.seen
    last_ant = max(index for index, part in enumerate(seen) if "ants" in part)
    assert sum("bees" in part for part in seen[:last_ant]) >= 3


def test_preparing_a_huge_text_holds_up_no_other(send, monkeypatch):
    preparing, released, prepare = threading.Event(), threading.Event(), pipeline.prepare

    def slowly(texts, *rest):
        if "huge" in texts[0]:
            preparing.set()
            released.wait()
        return prepare(texts, *rest)

    monkeypatch.setattr(pipeline, "prepare", slowly)
    huge = send("greedy", text_on("huge", 1000))
    try:
        assert preparing.wait(60)
        assert [send("modest", text).result().reason for text in ("hello", text_on("page", 200))] == [
            "clean"
        ] * 2
    finally:
        released.set()
    assert huge.result().reason == "clean"
