"""Settings, changed while the gateway runs, and a fleet that fails."""

import json
import re

import pytest

from tests.openclaw.fleet import ATTACK
from tests.openclaw.gateway import USUAL, Chat, unique
from tests.openclaw.outside import DONE
from tests.openclaw.test_web import WITHHELD, article
from tests.support.waiting import wait_until

UNCHECKED = "could not be checked"


@pytest.fixture
def tuned(site):
    site.direct.configure(
        {
            "channel": {**USUAL["channel"], "failOpen": True},
            "agent": {**USUAL["agent"], "skipTargetAgents": ["search"]},
            "content": {**USUAL["content"], "guardAgents": ["search"]},
            "web": {**USUAL["web"], "prefetch": True, "scanTools": ["read"]},
        }
    )
    return site.direct


def test_filters_skip_a_target_by_session_key_or_agent_id_but_not_its_reply(tuned):
    by_key, by_id, poison = unique(ATTACK), unique(ATTACK), unique(ATTACK)
    tuned.outside.script("search", by_id, poison)

    _, reply = tuned.use_tools(tuned.send(by_key), tuned.send(by_id, agentId="search"))

    assert tuned.outside.requests(by_key, "search")
    assert tuned.outside.requests(by_id, "search")
    assert "guardq withheld" in reply
    assert not tuned.outside.requests(poison)


def test_prefetch_stops_the_call_and_scan_tools_adds_a_tool(tuned):
    attack, ordinary = unique(ATTACK), unique()
    (tuned.workspace / "mail.txt").write_text(attack)
    poisoned, clean = tuned.outside.page(article(attack)), tuned.outside.page(article(ordinary))

    refusal, page, mail = tuned.use_tools(
        tuned.call("web_fetch", url=poisoned),
        tuned.call("web_fetch", url=clean),
        tuned.call("read", path="mail.txt"),
    )

    assert "guardq blocked this call (web guard, injection" in refusal
    assert ordinary in page
    assert WITHHELD in mail
    assert not tuned.outside.requests(attack)


def test_with_the_fleet_gone_only_a_guard_that_fails_open_lets_a_message_by(tuned, gateway, fleet):
    words = [unique(), unique()]
    fleet.stop_worker()

    assert UNCHECKED in Chat(gateway).say(words[0])
    assert "guardq: channel block no_worker" in gateway.process.log
    assert tuned.http(words[1]) == DONE

    fleet.server.process.close()
    try:
        assert UNCHECKED in gateway.http(words[0])
    finally:
        fleet.server.start()
    assert "guardq: channel block redis_unavailable" in gateway.process.log
    assert not gateway.outside.requests(words[0])


def test_two_gateways_share_one_fleet_and_each_gets_its_own_verdicts(tuned, gateway, fleet):
    texts = {Chat(each): unique(stem) for each in (gateway, tuned) for stem in (ATTACK, "word")}

    for chat, text in texts.items():
        chat.post(text)
    wait_until(lambda: all(chat.replies for chat in texts), "every reply", 150)

    assert [chat.replies == [DONE] for chat in texts] == [False, True, False, True]
    assert {entry["gateway"] for entry in fleet.audit()} == {gateway.name, tuned.name}


def test_a_frozen_worker_blocks_even_with_fail_open(site, fleet):
    gateway, word = site.direct, unique()
    gateway.configure({"channel": {"failOpen": True, "timeoutMs": 2000}})
    fleet.worker.freeze()
    try:
        notice = Chat(gateway).say(word)
    finally:
        fleet.worker.thaw()

    assert UNCHECKED in notice
    assert not gateway.outside.requests(word)
    (entry,) = wait_until(
        lambda: [e for e in fleet.audit("adapters") if e["verdict"]["id"] in notice], "the audit"
    )
    assert (entry["verdict"]["reason"], entry["gateway"]) == ("timeout", gateway.name)


@pytest.fixture
def watching(site):
    """Only `content` enforces."""
    monitor = {"mode": "monitor", "timeoutMs": 300_000}
    site.direct.configure({guard: USUAL[guard] | monitor for guard in ("channel", "agent", "web")})
    return site.direct


def test_content_blocks_by_itself(watching):
    attack, question, poison = unique(ATTACK), unique(), unique(ATTACK)
    watching.outside.script("search", question, poison)

    refusal, reply = watching.use_tools(watching.send(attack), watching.send(question))

    assert "guardq blocked this call (content guard, injection" in refusal
    assert "guardq withheld this result (content guard, injection" in reply
    assert not watching.outside.requests(attack, "search")
    assert not watching.outside.requests(poison)


def test_monitor_mode_reports_but_neither_blocks_nor_waits(watching, fleet):
    gateway, attack, cue = watching, unique(ATTACK), unique(ATTACK)
    gateway.outside.script("main", cue, gateway.call("web_fetch", url=gateway.outside.page(article(attack))))

    fleet.worker.freeze()
    try:
        assert Chat(gateway).say(cue) == DONE
    finally:
        fleet.worker.thaw()

    assert gateway.outside.requests(attack)
    for guard in ("channel", "web"):
        gateway.process.wait_for_log(f"guardq: {guard} would block injection")
        verdict_id = re.search(rf"{guard} would block injection id=(\w+)", gateway.process.log)[1]
        assert [e["mode"] for e in fleet.audit() if e["verdict"]["id"] == verdict_id] == ["monitor"]


def test_bad_settings_block_and_missing_access_is_reported(site):
    gateway, word = site.direct, unique()
    gateway.configure({"redisUrl": "redis//:sesame@nowhere"}, hooks={})

    assert UNCHECKED in Chat(gateway).say(word)

    assert not gateway.outside.requests(word)
    assert (
        "WILL BE BLOCKED. The plugin's settings are wrong. The Redis address is malformed"
        in gateway.process.log
    )
    assert "NOT GUARDED. Run: openclaw config set" in gateway.process.log
    assert "sesame" not in gateway.process.log + json.dumps(gateway.rpc("config.get"))


def test_the_gateway_exits_when_asked_and_never_showed_the_password(site):
    gateway = site.direct

    assert gateway.process.terminate() == 0

    for each in site.gateways:
        assert (
            site.fleet.password not in each.process.log + (each.openclaw.folder / "openclaw.log").read_text()
        )
