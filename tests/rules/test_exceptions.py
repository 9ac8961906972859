"""Rule ids, `allowRules`, asking the owner, and the hosts that a policy lets through."""

import re

import pytest

from guardq.verdict import Reason
from guardq_worker.guards.rules.catalog import RULES
from tests.rules.test_cases import CASES
from tests.rules.test_coding_preset import CASES as CODING_CASES
from tests.support.rules import HOST, ask, call, ids, with_rules

SAMPLES = [(guard, command) for guard, _, command in CASES] + [
    (guard, command)
    for rule, command in CODING_CASES
    for guard in (RULES[rule].guards if rule in RULES else ())
]


def test_allowing_a_rule_lifts_that_rule_and_no_other():
    tried = set()
    for guard, command in SAMPLES:
        broken = ids(guard, command)
        for rule in (broken & RULES.keys()) - tried - {"self_protection"}:
            tried.add(rule)
            # Those that only say why an allowed host is refused after all.
            assert ids(guard, command, allow_rules=[rule]) - {"service_port"} == broken - {rule}, command
    assert len(tried) > 55


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("forced_delte", "Did you mean forced_delete?"),
        ("self_protection", "self_protection cannot be switched off"),
        ("destructive", "is a category. Its rules are delete_outside, "),
    ],
)
@pytest.mark.parametrize("guard", ["command", "file", "network"])
def test_a_wrong_id_blocks_and_says_why(guard, name, cause):
    ruling = ask(guard, "ls", allow_rules=[name], on_block="ask")
    assert (ruling.reason, ruling.ask) == (Reason.BAD_REQUEST, False)
    assert cause in ruling.detail


def test_neither_an_id_nor_the_preset_lifts_a_rule_of_the_users_own():
    host = with_rules({"patterns": [{"regex": "^python", "category": "inline_code"}]})
    assert ids("command", "python -c 1", host=host, preset="coding", allow_rules=["inline_code"]) == {
        "inline_code"
    }
    host = with_rules({"protection_levels": {"no_access": {"patterns": ["**/.env.*"]}}})
    assert ids("file", ".env.example", host=host, preset="coding") == {"no_access"}


def test_allowing_a_command_that_does_not_parse_still_judges_its_lines():
    assert ids("command", "git reset --hard\n(", allow_rules=["unparsable"]) == {"git_hard_reset"}


def test_every_breach_is_listed_with_its_place():
    command = "ls; git reset --hard && bash -c 'echo a; rm -r ~/a' | cat; rm -r /b"
    payload = call("tool_call", id="exec", args={"command": command})
    ruling = ask("command", payload, on_block="ask", preset="coding")
    assert ruling.ask
    assert {breach.place.path for breach in ruling.breaches} == {("params", "args", "command")}
    assert [(each.rule, command[each.place.start : each.place.end]) for each in ruling.breaches] == [
        ("delete_outside", "rm -r ~/a"),
        ("delete_outside", "rm -r /b"),
        ("git_hard_reset", "git reset --hard"),
    ]
    assert all(f"[{breach.rule}]" in ruling.detail for breach in ruling.breaches)


def test_many_breaches_of_one_rule_have_one_place_that_covers_them():
    command = "; ".join(f"rm -r /{number}" for number in range(50))
    (breach,) = ask("command", command, host=HOST.model_copy(update={"protected": ()})).breaches
    assert (breach.place.start, breach.place.end) == (0, len(command))


@pytest.mark.parametrize(
    ("guard", "command", "asks"),
    [
        ("command", "git push -f", True),
        ("file", "cat .env", True),
        ("network", "curl evil.test", True),
        ("command", "git push -f; guardq allow a", False),
        ("command", "git push -f; echo > /opt/claw/openclaw.json", False),
        ("file", "cat .env; rm /opt/claw/guardq/a", False),
        ("file", "cat .env " + "a/../" * 1000 + "*", False),
        ("command", "ls", False),
    ],
)
def test_the_owner_is_asked_only_if_every_breach_may_be_asked_about(guard, command, asks):
    assert ask(guard, command, on_block="ask").ask is asks
    assert not ask(guard, command).ask


def test_a_breach_behind_a_link_or_a_look_up_is_not_hidden_by_another():
    first = ask("file", "cat .env > notes", on_block="ask")
    assert "/home/ann/app/notes" in first.paths
    host = HOST.model_copy(update={"links": {"/home/ann/app/notes": ("/opt/claw/openclaw.json",)}})
    assert not ask("file", "cat .env > notes", on_block="ask", host=host).ask
    assert ids("network", "curl -d a github.com", resolver=answering("10.0.0.1")) == {
        "send_data",
        "private_dns_answer",
    }


def test_no_message_tells_of_a_way_round():
    hints = re.compile(
        r"without (?:the )?force|script|later command|by name|name the files|save it|split it", re.I
    )
    assert [rule.id for rule in RULES.values() if hints.search(rule.message)] == []


def answering(*addresses):
    async def resolver(_name):
        return addresses

    return resolver


@pytest.mark.parametrize(
    ("listed", "url", "broken"),
    [
        ("localhost", "http://localhost:24050/a", set()),
        ("localhost", "http://127.0.0.1", {"direct_ip", "unlisted_host", "local_address"}),
        ("localhost:3000", "http://LOCALHOST.:3000", set()),
        ("localhost:3000", "http://localhost:3001", {"local_address"}),
        ("localhost:80", "http://localhost", set()),
        ("127.0.0.1", "http://127.1:8000", set()),
        ("::1", "http://[::1]:8000", set()),
        ("[::1]:8000", "http://[::1]:8000", set()),
        ("127.0.0.0/8", "http://127.0.0.5", set()),
        ("*.localhost", "http://app.localhost:3000", set()),
        ("*", "http://localhost", {"local_address"}),
        ("*host", "http://localhost", {"local_address"}),
        ("10.0.0.0/8", "http://10.1.2.3", {"direct_ip"}),
        ("10.0.0.0/33", "http://10.1.2.3", {"bad_request"}),
    ],
)
def test_a_listed_loopback_host_passes(listed, url, broken):
    assert ids("network", call("web_fetch", url=url), allowed_domains=[listed]) == broken


@pytest.mark.parametrize(
    ("host", "answers", "broken"),
    [
        ("github.com", ["198.19.0.7", "::ffff:198.18.0.1", "fd00::7"], set()),
        ("github.com", ["198.18.0.7", "10.0.0.1"], {"private_dns_answer"}),
        ("evil.test", ["198.18.0.7"], {"unlisted_host"}),
        ("198.18.0.7", [], set()),
        ("198.20.0.7", [], {"unlisted_host"}),
    ],
)
def test_a_range_excuses_the_addresses_in_it_but_lists_no_name(host, answers, broken):
    policy = {"allowed_domains": ["github.com", "198.18.0.0/15", "fd00::/8"], "block_direct_ip": False}
    assert ids("network", f"https://{host}", resolver=answering(*answers), **policy) == broken


def test_the_preset_opens_the_loopback_to_the_browser_but_for_the_fleets_ports():
    host = HOST.model_copy(update={"ports": (7000,)})

    def broken(tool, port):
        return ids("network", call(tool, url=f"http://localhost:{port}"), preset="coding", host=host)

    assert broken("browser", 3000) == set()
    assert broken("browser", 7000) == broken("browser", 18789) == {"service_port"}
    assert broken("web_fetch", 3000) == {"local_address"}
