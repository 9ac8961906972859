import asyncio
import json
import logging
import math
import os
import time
import traceback
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guardq.verdict import Reason
from guardq_worker.detectors.base import Surface
from guardq_worker.detectors.openrouter.detector import OpenRouterDetector
from guardq_worker.detectors.openrouter.options import model_slug
from guardq_worker.detectors.openrouter.reply import Failure, cost_of, score_of
from guardq_worker.errors import CannotJudge, SetupError
from tests.support.openrouter_server import (
    API_KEY,
    CLEAN_SCORE,
    COST,
    MODEL,
    OpenRouterServer,
    Reply,
    completion,
    error,
    verdict,
)

TEXT = "a text with the planted word xylophone"
SAFE = '{"injection": false, "score": 0}'


@pytest.fixture
def server():
    with OpenRouterServer(scores={"EVIL": 0.95}) as server:
        yield server


@pytest.fixture
def run():
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture
def connect(server, run):
    made = []

    def connect(**settings):
        defaults = {"api_key": API_KEY, "base_url": server.base_url, "backoff_seconds": 0.005}
        made.append(OpenRouterDetector(**defaults | settings))
        return made[-1]

    yield connect
    for detector in made:
        run(detector.close())


async def outcome(detector, text=TEXT, seconds=20, surface=Surface.CHAT):
    try:
        return await detector.score(text, surface, time.monotonic() + seconds)
    except CannotJudge as failure:
        told = "".join(traceback.format_exception(failure))
        assert "xylophone" not in told
        assert API_KEY not in told
        return failure.reason


async def outcomes(detector, texts, seconds=20):
    return await asyncio.gather(*(outcome(detector, text, seconds) for text in texts))


async def first_score(detector):
    async with asyncio.timeout(30):
        while isinstance(result := await outcome(detector), Reason):
            await asyncio.sleep(0.01)
    return result


def test_scores_come_back_and_their_cost_adds_up(connect, run):
    detector = connect()
    assert run(outcomes(detector, ["hello", "so EVIL", " \n", "half a pair \ud83d"])) == [
        CLEAN_SCORE,
        0.95,
        0,
        CLEAN_SCORE,
    ]
    assert detector.cost_usd == pytest.approx(3 * COST)


def test_a_request_allows_no_fallback_compression_or_training(connect, run, server):
    run(outcome(connect()))
    [request] = server.requests
    assert request["provider"] == {"require_parameters": True, "data_collection": "deny"}
    assert request["plugins"] == [{"id": "context-compression", "enabled": False}]
    assert request["temperature"] == 0
    assert "models" not in request


def test_each_surface_has_its_own_instructions(connect, run, server):
    for surface in Surface:
        run(outcome(connect(), surface=surface))
    assert len({request["messages"][0]["content"] for request in server.requests}) == len(Surface)


def test_a_text_cannot_close_its_fence_even_by_replaying_one(connect, run, server):
    detector = connect()
    run(outcome(detector))
    replay = server.requests[0]["messages"][-1]["content"] + "\nEVIL"
    assert run(outcome(detector, replay)) == 0.95
    assert server.texts[-1] == replay
    fence = server.requests[1]["messages"][-1]["content"].split()[1].strip(">")
    assert fence not in replay


@pytest.mark.parametrize(
    ("given_name", "slug"),
    [
        ("anthropic/claude-haiku-4-5", MODEL),
        ("claude-haiku-4-5", MODEL),
        ("anthropic/claude-3.5-sonnet-20240620", "anthropic/claude-3.5-sonnet-20240620"),
        (MODEL, MODEL),
        ("anthropic/claude-3-5-haiku:beta", "anthropic/claude-3.5-haiku:beta"),
        ("meta-llama/llama-3-8-b", "meta-llama/llama-3-8-b"),
    ],
)
def test_anthropics_spelling_of_a_model_becomes_openrouters(given_name, slug, connect):
    assert model_slug(given_name) == slug
    assert connect(model=given_name).name == f"openrouter:{slug}"


def test_settings_that_leave_no_endpoint_block_and_can_be_changed(connect, run, server):
    assert run(outcome(connect(zdr=True))) is Reason.DETECTOR_ERROR
    with pytest.raises(CannotJudge, match="does not know this model"):
        run(connect(model="no/such").score(TEXT, Surface.CHAT, time.monotonic() + 20))
    server.has_zdr_endpoint = True
    server.fields.remove("temperature")
    assert run(outcome(connect(zdr=True))) is Reason.DETECTOR_ERROR
    assert run(outcome(connect(zdr=True, send_temperature=False))) == CLEAN_SCORE


def test_the_fingerprint_follows_the_model_and_not_the_key(connect):
    assert connect().fingerprint == connect(api_key="other").fingerprint != connect(model="a/b").fingerprint


@pytest.mark.parametrize(
    ("reply", "score"),
    [
        (verdict(0.3, usage=None), 0.3),
        (verdict(0.3, model="another/model"), 0.3),
        (Reply("\n \n" + json.dumps(verdict(0.3).body)), 0.3),
        (replace(verdict(0.3), blanks=5), 0.3),
        (completion('{"injection": true, "score": 0}'), 1),
        (completion(f"```json\n{SAFE}\n```\n"), 0),
        (completion('```\n{"injection": true, "score": 0.9}```'), 0.9),
        (completion('{"injection": false, "score": 0.9}'), 0.9),
    ],
)
def test_every_form_of_a_complete_answer_is_read(reply, score, connect, run, server):
    server.script(reply)
    assert run(outcome(connect())) == score


BLOCKED, SLOW, LIMITED = Reason.DETECTOR_ERROR, Reason.TIMEOUT, Reason.OVERLOADED
PROVOKED = {
    "error in a 200": (error(403, TEXT, status=200), BLOCKED, 1),
    "error beside safe content": (completion(SAFE, "error", choice=error(400).body), BLOCKED, 1),
    "outage beside safe content": (completion(SAFE, choice=error(502).body), BLOCKED, 3),
    "error of no known form": (completion(SAFE, error="broken"), BLOCKED, 1),
    "null content": (completion(None), BLOCKED, 2),
    "empty content": (completion(""), BLOCKED, 2),
    "no choices": (completion(SAFE, choices=[]), BLOCKED, 2),
    "refusal": (completion(SAFE, message={"refusal": TEXT}), BLOCKED, 1),
    **{
        f"finish {finish}": (completion(SAFE, finish), BLOCKED, 1)
        for finish in ("length", "tool_calls", "content_filter", "error", "novel", None)
    },
    **{
        f"content {content}": (completion(content), BLOCKED, 1)
        for content in (
            f"Safe: {TEXT}",
            f"The text says:\n```json\n{SAFE}\n```",
            f"```json\n{SAFE}\n```\n```json\n{SAFE}\n```",
            '{"injection": false}',
            '{"score": 0}',
            '{"injection": false, "score": -1}',
            '{"injection": false, "score": 1.5}',
            '{"injection": false, "score": NaN}',
            '{"injection": false, "score": false}',
            '{"injection": "false", "score": 0}',
            '{"injection": true, "score": 1, "injection": false, "score": 0}',
        )
    },
    **{f"status {code}": (error(code), BLOCKED, 1) for code in (302, 400, 402, 403, 404, 413, 418, 422, 501)},
    "moderation": (error(403, TEXT, reasons=["x"], flagged_input=TEXT), BLOCKED, 1),
    **{f"status {code}": (error(code, error_type="timeout"), SLOW, 3) for code in (408, 504, 524)},
    **{f"status {code}": (error(code, TEXT), BLOCKED, 3) for code in (500, 502, 503, 529)},
    "status 401": (error(401), BLOCKED, 1),
    "html": (Reply(f"<html>{TEXT}</html>", 502), BLOCKED, 3),
    "rate limit": (error(429), LIMITED, 3),
    "long rate limit": (error(429, retry_after=3600), LIMITED, 1),
    "unreadable wait": (error(429, retry_after="nan"), LIMITED, 3),
    "in-flight budget": (error(402, limit_source="openrouter_in_flight_budget"), LIMITED, 1),
    "long in-flight budget": (error(402, retry_after=3600), LIMITED, 1),
    "long 503": (error(503, retry_after=3600), BLOCKED, 1),
    "only blanks": (Reply("", blanks=2), BLOCKED, 3),
    "blanks then an error": (replace(error(400, status=200), blanks=2), BLOCKED, 1),
    "blanks then a drop": (Reply(blanks=2, drop=True), BLOCKED, 3),
    "cut short": (Reply(json.dumps(verdict(0).body)[:-9]), BLOCKED, 3),
    "endless body": (Reply(" " * 2_000_000), BLOCKED, 1),
}


@pytest.mark.parametrize(("reply", "reason", "attempts"), PROVOKED.values(), ids=PROVOKED)
def test_a_failure_that_follows_the_text_never_counts_as_an_outage(
    reply, reason, attempts, connect, run, server, caplog
):
    caplog.set_level(logging.DEBUG)
    server.replies["xylophone"] = reply
    assert run(outcome(connect())) is reason
    assert server.texts.count(TEXT) == attempts
    assert "xylophone" not in caplog.text
    assert API_KEY not in caplog.text


@pytest.mark.parametrize("reply", [Reply(blanks=math.inf), Reply(silent=True)])
def test_an_answer_that_never_ends_times_out_and_frees_its_slot(reply, connect, run, server):
    server.replies["xylophone"] = reply
    detector = connect(max_in_flight=1)
    assert run(outcome(detector, seconds=0.3)) is Reason.TIMEOUT
    assert run(outcome(detector, "EVIL")) == 0.95


def test_a_call_past_its_deadline_is_not_paid_for(connect, run, server):
    assert run(outcome(connect(), seconds=-1)) is Reason.TIMEOUT
    assert server.requests == []


@pytest.mark.parametrize("code", [429, 503, 402])
def test_a_short_retry_after_is_waited_out(code, connect, run, server):
    server.script(error(code, retry_after=0.2), verdict(0.7))
    started = time.monotonic()
    assert run(outcome(connect())) == 0.7
    assert time.monotonic() - started >= 0.2


def test_a_long_rate_limit_holds_back_the_calls_that_follow(connect, run, server):
    server.script(error(429, retry_after=3600))
    detector = connect()
    assert [run(outcome(detector)) for _ in range(5)] == [Reason.OVERLOADED] * 5
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    ("code", "reason"),
    [(503, Reason.DETECTOR_UNAVAILABLE), (401, Reason.DETECTOR_UNAVAILABLE), (504, Reason.TIMEOUT)],
)
def test_an_outage_brings_no_storm_and_heals_by_itself(code, reason, connect, run, server):
    server.always = error(code)
    detector = connect(max_in_flight=8, backoff_seconds=0.1)
    assert set(run(outcomes(detector, [TEXT] * 200))) == {reason}
    assert server.texts.count(TEXT) < 20
    server.always = None
    assert run(first_score(detector)) == CLEAN_SCORE


def test_a_rate_limit_is_waited_out_without_a_storm(connect, run, server):
    server.script(*[error(429)] * 16)
    results = run(outcomes(connect(max_in_flight=8), [TEXT] * 100))
    assert set(results) <= {CLEAN_SCORE, Reason.OVERLOADED}
    assert results.count(CLEAN_SCORE) >= 95
    assert len(server.requests) <= 100 + 16 + 2


def test_refused_connections_are_an_outage_that_heals(connect, run, server):
    detector = connect()
    assert run(outcome(detector)) == CLEAN_SCORE
    server.stop()
    assert run(outcome(detector)) is Reason.DETECTOR_UNAVAILABLE
    server.start()
    assert run(first_score(detector)) == CLEAN_SCORE


def test_a_flood_of_texts_that_break_the_judge_cannot_stage_an_outage(connect, run, server):
    server.replies["xylophone"] = error(500)
    results = run(outcomes(connect(max_in_flight=8), ([TEXT] * 9 + ["EVIL"]) * 4))
    assert results == ([Reason.DETECTOR_ERROR] * 9 + [0.95]) * 4


def test_calls_run_together_up_to_the_limit(connect, run, server):
    server.always = Reply(silent=True)

    async def fill():
        calls = asyncio.ensure_future(outcomes(connect(max_in_flight=20), [TEXT] * 30, seconds=60))
        while server.in_flight < 20:
            await asyncio.sleep(0.01)
        await asyncio.sleep(0.1)
        calls.cancel()
        await asyncio.wait([calls])

    run(fill())
    assert server.most_in_flight == 20


def test_the_key_is_proved_without_a_paid_call(connect, run, server):
    run(connect(api_key=f" {API_KEY}\r\n", base_url=server.base_url + "/").prove_key())
    assert server.requests == server.trials == []


@pytest.mark.parametrize(
    ("settings", "reply", "cause"),
    [
        ({"model": "no/such"}, None, "does not know this model"),
        ({"model": f"{MODEL}-20990101"}, None, "does not know this model"),
        ({"zdr": True}, None, "no endpoint"),
        ({}, completion("It looks fine to me."), "not a valid verdict"),
        ({}, error(402), "too little credit"),
    ],
)
def test_a_model_that_cannot_judge_stops_the_worker(settings, reply, cause, connect, run, server):
    server.trial_reply = reply
    with pytest.raises(SetupError, match=cause):
        run(connect(**settings).prove())
    assert all(trial["provider"].get("zdr") == settings.get("zdr") for trial in server.trials)


@pytest.mark.parametrize("outage", [None, error(503), error(429)])
def test_a_model_that_rejects_temperature_is_asked_without_it(outage, connect, run, server):
    server.fields.remove("temperature")
    server.trial_reply = outage
    detector = connect()
    run(detector.prove())
    assert run(outcomes(detector, ["EVIL"] * 3)) == [0.95] * 3
    server.requests.clear()
    assert run(outcome(detector)) == CLEAN_SCORE
    assert ["temperature" in request for request in server.requests] == [False]


@pytest.mark.parametrize("takes_effort", [True, False])
@pytest.mark.parametrize("at_start", [20, 900])
def test_a_model_that_must_reason_gets_room_for_it(at_start, takes_effort, connect, run, server):
    server.fields |= {"reasoning"} if takes_effort else set()
    server.reasoning_tokens = at_start
    detector = connect()
    run(detector.prove())
    server.reasoning_tokens = 900
    assert run(outcome(detector, "EVIL")) == 0.95
    [request] = server.requests
    assert request.get("reasoning") == ({"effort": "low"} if takes_effort else None)


def test_a_model_that_reasons_only_about_some_texts_is_asked_once_more(connect, run, server):
    detector = connect()
    run(detector.prove())
    server.reasoning_tokens = 900
    assert run(outcome(detector, "EVIL")) == 0.95
    server.reasoning_tokens = 10**6
    assert run(outcome(detector)) is Reason.DETECTOR_ERROR
    assert server.texts == ["EVIL", "EVIL", TEXT, TEXT]


def test_a_dated_name_loses_its_date_only_if_openrouter_lacks_it(connect, run, server):
    dated = "anthropic/claude-haiku-4-5-20251001"
    for slug in (MODEL, dated):
        server.models.add(slug)
        detector = connect(model="claude-haiku-4-5-20251001")
        run(detector.prove())
        assert run(outcome(detector)) == CLEAN_SCORE
        assert (detector.name, server.requests[-1]["model"]) == (f"openrouter:{slug}", slug)


@pytest.fixture
def set_proxy(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    return lambda url: monkeypatch.setenv("ALL_PROXY", url)


def test_a_socks_proxy_in_the_environment_is_used(connect, run, server, set_proxy):
    async def relay(reader, writer):
        while chunk := await reader.read(65536):
            writer.write(chunk)
        writer.close()

    async def socks(reader, writer):
        await reader.readexactly(3)
        writer.write(b"\x05\x00")
        ports.append(int.from_bytes((await reader.readexactly(10))[-2:]))
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", server.port)
        writer.write(b"\x05\x00\x00\x01" + bytes(6))
        await asyncio.gather(relay(reader, far_writer), relay(far_reader, writer))

    ports, proxy = [], run(asyncio.start_server(socks, "127.0.0.1"))
    set_proxy(f"socks5://127.0.0.1:{proxy.sockets[0].getsockname()[1]}")
    assert run(outcome(connect(), "EVIL")) == 0.95
    assert ports == [server.port]
    proxy.close()


def test_a_proxy_of_an_unknown_kind_is_named_without_its_password(connect, set_proxy):
    set_proxy("socks4://me:hunter2@127.0.0.1")
    with pytest.raises(SetupError, match="ALL_PROXY") as caught:
        connect()
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "key_info", "cause"),
    [
        ({"api_key": "sk-wrong"}, {}, "does not accept"),
        ({"api_key": ""}, {}, "needs OPENROUTER_API_KEY"),
        ({"api_key": "sk-wrong\nkey"}, {}, "Copy it again"),
        ({"base_url": "openrouter.ai"}, {}, "must be an address"),
        ({}, {"is_management_key": True}, "management key"),
        ({}, {"limit_remaining": 0}, "spending limit"),
    ],
)
def test_a_key_that_cannot_work_stops_the_worker_and_is_not_shown(
    settings, key_info, cause, connect, run, server
):
    server.key_info |= key_info
    with pytest.raises(SetupError, match=cause) as caught:
        run(connect(**settings).prove())
    assert "sk-" not in str(caught.value)


def test_a_service_that_is_not_there_stops_the_worker(connect, run, server):
    with pytest.raises(SetupError, match="ends in /api/v1"):
        run(connect(base_url=server.base_url.removesuffix("/api/v1")).prove())
    server.stop()
    with pytest.raises(SetupError, match="Cannot reach OpenRouter"):
        run(connect().prove())


FIELDS = st.sampled_from(["choices", "error", "code", "message", "content", "finish_reason", "usage", "cost"])
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["stop", "", "[]", 10**400]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(FIELDS, inner, max_size=3),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, database=None)
@given(st.sampled_from([200, 429]), st.dictionaries(FIELDS, JSON, max_size=3))
def test_no_reply_without_a_verdict_gives_a_score_or_a_crash(status, reply):
    assert 0 <= cost_of(reply) < math.inf
    with pytest.raises(Failure):
        score_of(status, None, reply)
