import json

import jsonschema
import pytest

from guardq import Guard, Policy
from guardq_worker.tools.doctor.plugin_host import host_gaps
from guardq_worker.tools.doctor.plugin_schema import SCHEMA, schema_faults
from tests.support.workers import ROOT

MANIFEST = json.loads((ROOT / "gateway_adapter/openclaw-plugin/openclaw.plugin.json").read_text())
VALUES = [
    *(None, True, -1, 0, 0.5, 1, 2, 2.0, 600_000, 600_001, "", "0.5", "true", "monitor", "a b", "x" * 201),
    *([], ["a"], [1], {}, {"a": ["b"]}, {"a": {}}, {"a": {"configPath": "p"}}, {"a": {"configPath": ""}}),
    {"a": {"other": "p"}},
]


@pytest.fixture
def openclaw_json(sound_fleet, tmp_path):
    def write(config=None, *, entry=None, others=None, host=None, **plugins):
        config = {"redisUrl": sound_fleet.url_of("gateway"), **(config or {})}
        entry = {"hooks": {"allowConversationAccess": True}, "config": config, **(entry or {})}
        path = tmp_path / "openclaw.json"
        plugins["entries"] = {"guardq": entry, **(others or {})}
        path.write_text(json.dumps({"plugins": plugins, **(host or {})}))
        return path

    return write


def test_the_doctor_takes_exactly_what_the_plugins_manifest_takes():
    schema = MANIFEST["configSchema"]
    validator = jsonschema.Draft202012Validator(schema)
    assert schema["properties"].keys() == SCHEMA.keys()
    configs = [{key: value} for key in SCHEMA for value in VALUES]
    for name, about in schema["properties"].items():
        if keys := about.get("properties"):
            assert keys.keys() == SCHEMA[name].keys(), name
            configs += [{name: {key: value}} for key in keys for value in VALUES]
    assert [config for config in configs if validator.is_valid(config) == any(schema_faults(config))] == []


def test_a_sound_gateway_passes_with_its_own_address(openclaw_json, doctor):
    found = doctor(openclaw_json({"agent": {"enabled": False}, "command": {}}))
    assert (found.status, found.faults) == (0, [])
    assert found.said("plugin", "ok").endswith("turn on channel, web, command.")
    assert "user gateway" in found.said("acl", "ok")


@pytest.mark.parametrize(
    ("changes", "level", "words"),
    [
        ({"entry": {"enabled": False}}, "fail", "will not load"),
        ({"allow": ["other"]}, "fail", "not in plugins.allow"),
        ({"entry": {"hooks": {}}}, "fail", "hooks.allowConversationAccess true"),
        ({"entry": {"hooks": {"allowConversationAccess": True, "timeoutMs": 900}}}, "warn", "900 ms"),
        ({"others": {"web-guard": {}}}, "warn", "guardq migrate"),
        ({"config": {"channel": {"blockTreshold": 0.9}}}, "fail", "Did you mean blockThreshold?"),
        ({"config": {"web": {"sensitivity": 50}}}, "fail", "less than or equal to 1"),
        ({"config": {"content": {"failOpen": True}}}, "fail", "config.content.failOpen is not a setting"),
        ({"config": {"content": {}}}, "fail", "guardq worker --guard content"),
        ({"config": {"web": {"mode": "monitor"}}}, "warn", "blocks nothing"),
        ({"config": {"web": {"failOpen": True}}}, "warn", "fleet is down"),
        ({"config": {"web": {"sensitivity": 0}}}, "fail", "blocked a harmless sample"),
        ({"config": {"channel": {"blockThreshold": 0.3}}}, "warn", "never warns"),
        ({"config": {"file": {"configPath": "absent.json"}}}, "warn", "no rule file absent.json"),
        ({"config": {guard: {"enabled": False} for guard in ("channel", "agent", "web")}}, "fail", "is off"),
        ({"config": {"flowSecret": "hunter2"}}, "fail", "at least 16 characters"),
        ({"host": {"meta": {"lastTouchedVersion": "2026.6.5"}}}, "fail", "results are not guarded"),
        ({"host": {"tools": {"codeMode": True}}}, "warn", 'executor: "quickjs"'),
        ({"config": {"redisUrl": "localhost:6379?password=hunter2"}}, "fail", "malformed"),
        ({"config": {"redisUrl": "unix:///hunter2"}}, "fail", "Write a redis://"),
        ({"config": {"redisUrl": "${NOT_SET_ANYWHERE}"}}, "warn", "NOT_SET_ANYWHERE"),
        ({"config": {"redisUrl": {"source": "file", "id": "/redis"}}}, "warn", "only OpenClaw"),
    ],
)
def test_each_fault_is_named_with_its_fix(openclaw_json, doctor, changes, level, words):
    found = doctor(openclaw_json(**changes))
    assert [one["level"] for one in found.faults if words in f"{one['message']} {one['fix']}"] == [level]
    assert found.status == (3 if level == "fail" else 0)
    assert not [secret for secret in ("hunter2", "secret-of") if secret in json.dumps(found.all)]


def agents(model, **main):
    return {"agents": {"defaults": {"model": {"primary": model}}, "entries": {"main": main}}}


SANDBOXED = {"tools": {"codeMode": {"enabled": "auto", "executor": "quickjs"}}}
EMBEDDED = {"agentRuntime": {"id": "openclaw"}}


@pytest.mark.parametrize(
    ("host", "guard", "words"),
    [
        ({"meta": {"lastTouchedVersion": "2026.6.11"}}, "web", "has not been tested"),
        ({"meta": {"lastTouchedVersion": "2026.10.1-beta.1"}}, "web", None),
        (agents("anthropic/a"), "web", "no sandbox"),
        (agents("anthropic/a") | SANDBOXED, "web", None),
        (agents("anthropic/a") | {"tools": {"codeMode": {}}}, "web", None),
        (agents("anthropic/a", tools={"codeMode": {"executor": "node"}}) | SANDBOXED, "web", "no sandbox"),
        (
            agents("a/b", models={"a/b": {"codeMode": True}}) | {"tools": {"codeMode": False}},
            "web",
            "no sandbox",
        ),
        (agents("openai/a") | SANDBOXED, "web", "Under Codex"),
        (agents("openai/a", models={"openai/a": EMBEDDED}) | SANDBOXED, "web", None),
        ({"plugins": {"entries": {"codex": {}}}}, "web", "Under Codex"),
        ({"models": {"providers": {"a": {"agentRuntime": {"id": "copilot"}}}}}, "web", "the copilot runtime"),
        ({}, "reply", "HTTP responses"),
        ({}, "flow", "No owner is named"),
        ({"commands": {"ownerAllowFrom": ["telegram:1"]}}, "flow", None),
        (
            {"meta": 1, "tools": [], "agents": {"entries": [1, None]}, "models": {"agentRuntime": []}},
            "web",
            None,
        ),
    ],
)
def test_what_the_host_leaves_unguarded_is_named(host, guard, words):
    warnings = [one.message for one in host_gaps(host, {Guard(guard): Policy()}) if one.level != "skip"]
    assert [words in one for one in warnings] == ([True] if words else [])


@pytest.mark.parametrize("form", ["${FLEET}", {"source": "env", "provider": "default", "id": "FLEET"}])
def test_any_login_in_the_file_is_held_to_a_gateways_rights(
    sound_fleet, openclaw_json, doctor, monkeypatch, form
):
    monkeypatch.setenv("FLEET", sound_fleet.url_of("observer"))
    found = doctor(openclaw_json({"redisUrl": form}))
    assert found.said("acl", "fail").endswith("too much: the user observer can read the audit trail.")


def test_a_broken_rule_file_shows_in_the_round_trip(openclaw_json, doctor, tmp_path):
    (tmp_path / "rules.json").write_text("{not json")
    assert "rules.json" in doctor(openclaw_json({"command": {"configPath": "rules.json"}})).said(
        "command", "fail"
    )


def test_a_key_in_the_file_cannot_drive_the_terminal(openclaw_json, guardq):
    shown = guardq("doctor", openclaw_json({"\x1b[2J\nok    [red]": 1})).stdout
    assert r"config.\x1b[2J\nok    [red] is not a setting" in shown


@pytest.mark.parametrize(
    ("content", "status", "words"),
    [("{plugins: ", 2, "not valid JSON5"), ("{plugins: {entries: []}}", 2, "an object"), ("{}", 3, "has no")],
)
def test_a_file_without_usable_settings_says_why(guardq, tmp_path, content, status, words):
    (tmp_path / "openclaw.json").write_text(content)
    done = guardq("doctor", "openclaw.json")
    assert (done.returncode, words in done.stdout + done.stderr) == (status, True)
