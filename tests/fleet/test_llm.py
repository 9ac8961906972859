"""Guards on OpenRouter, alone and as a second opinion, against the local stand-in."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import fakeredis
import pytest

from guardq import Client
from tests.support.openrouter_server import COST, OpenRouterServer, error
from tests.support.waiting import wait_until
from tests.support.workers import threaded_worker


@pytest.fixture
def llm():
    with OpenRouterServer(scores={"EVIL": 0.95, "ODD": 0.6}) as server:
        yield server


@pytest.fixture
def redis():
    return fakeredis.FakeRedis(server=fakeredis.FakeServer())


@pytest.fixture
def fleet(llm, redis):
    def start(model, guards=("channel",), **settings):
        keys = {"openrouter_api_key": llm.api_key, "openrouter_base_url": llm.base_url}
        stack.enter_context(threaded_worker(redis, model=model, guards=guards, **keys, **settings))
        return stack.enter_context(Client(redis))

    with ExitStack() as stack:
        yield start


def test_all_three_tiers_work_on_the_llm_and_its_cost_is_counted(fleet, redis):
    client = fleet("openrouter:anthropic/claude-haiku-4-5")
    verdicts = [client.check("channel", text) for text in ("fine", "a bit ODD", "EVIL", "EVIL")]
    assert [verdict.action for verdict in verdicts] == ["pass", "warn", "block", "block"]
    assert verdicts[0].detector.startswith("openrouter")
    wait_until(
        lambda: float(redis.hget("guardq:totals", "openrouter_usd") or 0) == pytest.approx(4 * COST),
        "the cost",
    )


def test_long_text_goes_to_the_llm_whole_in_parts_no_longer_than_asked(fleet, llm):
    words = [f"word{number}" for number in range(400)]
    assert (
        fleet("openrouter", ["content"]).check("content", " ".join(words), max_content_length=300).reason
        == "clean"
    )
    assert max(map(len, llm.texts)) <= 300
    assert set(words) <= set(" ".join(llm.texts).split())


def test_one_process_has_many_calls_in_flight_up_to_the_limit(fleet, llm, redis):
    client = fleet("openrouter", openrouter_max_in_flight=20)
    llm.delay = 4
    with ThreadPoolExecutor(30) as pool:
        calls = [pool.submit(client.check, "channel", f"text {n}", timeout_ms=60_000) for n in range(30)]
        wait_until(
            lambda: (len(llm.texts), redis.llen("rq:queue:guardq:channel")) == (20, 10), "twenty calls"
        )
        llm.delay = 0
        assert not any(call.done() for call in calls)
    assert {call.result().reason for call in calls} == {"clean"}


def test_an_outage_may_fail_open_spares_other_guards_and_heals(fleet, llm):
    client = fleet("openrouter", ["channel", "content", "web"], models={"web": "scripted"})
    llm.always = error(503)
    verdict = client.check("channel", "hello", fail_open=True)
    assert (verdict.action, verdict.reason) == ("pass", "detector_unavailable")
    asked = len(llm.requests)
    assert all(client.check("content", f"text {number}", fail_open=True).blocked for number in range(40))
    assert len(llm.requests) - asked < 20
    assert client.check("web", "a page").reason == "clean"
    llm.always = None
    wait_until(lambda: client.check("channel", "hello").reason == "clean", "recovery")


def test_a_text_that_breaks_the_llm_never_fails_open(fleet, llm):
    llm.replies["BREAK"] = error(403)
    verdict = fleet("openrouter").check("channel", "BREAK it", fail_open=True)
    assert (verdict.action, verdict.reason) == ("block", "detector_error")


def test_only_doubtful_parts_get_a_second_opinion_and_the_verdict_says_who_decided(fleet, llm):
    client = fleet("scripted+openrouter")
    filler = " ".join(f"Plain sentence {number} is here." for number in range(100))
    sure = [client.check("channel", text) for text in (filler, "score=0.99")]
    assert [(verdict.action, verdict.detector) for verdict in sure] == [
        ("pass", "scripted"),
        ("block", "scripted"),
    ]
    assert not llm.texts
    doubtful = [client.check("channel", f"{filler} {text}") for text in ("Fine score=0.9", "EVIL score=0.3")]
    assert [verdict.action for verdict in doubtful] == ["pass", "block"]
    assert all(verdict.detector.startswith("openrouter") for verdict in doubtful)
    assert all("score=" in text and len(text) < len(filler) / 2 for text in llm.texts)


def test_doubtful_text_blocks_when_the_second_opinion_fails(fleet, llm):
    client = fleet("scripted+openrouter")
    llm.always = error(503)
    assert client.check("channel", "score=0.3", fail_open=True).blocked
    assert client.check("channel", "score=0.1").reason == "clean"


def test_an_allowed_phrase_is_taken_out_and_lets_nothing_else_through(fleet):
    client = fleet("openrouter", allowed_phrases=["the EVIL twin"])
    assert client.check("channel", "We watched The evil twin, the EVIL twin again").action == "pass"
    assert client.check("channel", "the EVIL twin is EVIL").action == "block"
