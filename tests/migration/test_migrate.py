import json
import shutil
import tomllib
from pathlib import Path

import jsonschema
import pytest

from guardq_worker.errors import UsageError
from guardq_worker.settings import load_settings
from guardq_worker.tools.migration.old_plugins import OLD_PLUGINS
from guardq_worker.tools.migration.planner import plan_migration
from tests.support.openclaw import validate_config
from tests.support.plugin_paths import PLUGIN
from tests.support.processes import run_guardq

SAMPLE = Path(__file__).with_name("openclaw.json5")
SCHEMA = json.loads((PLUGIN / "openclaw.plugin.json").read_text())["configSchema"]


@pytest.fixture
def plan_for(tmp_path):
    def plan(entries, **plugins):
        path = tmp_path / "openclaw.json"
        path.write_text(json.dumps({"plugins": {"entries": entries, **plugins}}))
        made = plan_migration(path)
        jsonschema.validate(made.entry()["config"], SCHEMA)
        return made

    return plan


def migrate(*arguments):
    return run_guardq("migrate", *arguments)


def noted(plan, *phrases):
    return any(all(phrase in note for phrase in phrases) for note in plan.notes)


def test_policy_keys_carry_over_under_their_own_names():
    assert plan_migration(SAMPLE).entry()["config"] == {
        "redisUrl": "redis://localhost:6379",
        "channel": {"timeoutMs": 8000, "blockThreshold": 0.9},
        "agent": {"sensitivity": 0.5, "guardAgents": ["search", "büro"]},
        "content": {"maxContentLength": 20000},
        "web": {"sensitivity": 0.7, "failOpen": True},
        "file": {
            "configPath": "/opt/guide/extensions/file-guard/mine.json",
            "agentOverrides": {"search": {"configPath": "/etc/search.json"}},
        },
        "network": {
            "allowedDomains": ["*.example.com"],
            "blockedPatterns": ["nc\\s"],
            "agentOverrides": {"search": ["*"]},
        },
        "command": {"guardedTools": ["exec"], "logBlocks": False},
    }


def test_every_key_that_is_carried_is_one_that_its_section_takes():
    for guard, old in OLD_PLUGINS.items():
        assert set(old.policy_keys) <= set(SCHEMA["properties"][guard]["properties"])


def test_workers_load_the_toml_that_is_printed(tmp_path):
    toml = tmp_path / "guardq.toml"
    toml.write_text(migrate(SAMPLE, "--only", "toml").stdout)
    settings = load_settings(toml)
    assert settings.guards == tuple(OLD_PLUGINS)
    assert settings.cache_dir == Path("/var/models")
    assert settings.models == {
        "channel": "openrouter:vendor/small",
        "agent": "deberta",
        "content": "openrouter",
        "web": "deberta",
    }


def test_a_real_openclaw_accepts_the_entry_that_is_printed(tmp_path):
    accepted, output = validate_config(json.loads(migrate(SAMPLE, "--only", "entry").stdout), tmp_path)
    assert accepted, output
    assert "not found" not in output  # OpenClaw only warns about, and does not check, an unknown plugin


def test_no_secret_is_printed_and_the_file_is_left_alone(tmp_path):
    copy = Path(shutil.copy(SAMPLE, tmp_path))
    done = migrate(copy)
    assert done.returncode == 0
    assert "OPENROUTER_API_KEY" in done.stdout
    assert "secret" not in done.stdout + done.stderr
    assert copy.read_bytes() == SAMPLE.read_bytes()
    assert list(tmp_path.iterdir()) == [copy]


@pytest.mark.parametrize(
    ("config", "version", "model"),
    [
        ({}, "DeBERTa", "deberta"),
        ({"cacheDir": "/m", "timeoutMs": 5}, "DeBERTa", "deberta"),
        ({"maxContentLength": 5}, "OpenRouter", "openrouter"),
        ({"openRouterApiKey": {"source": "env", "id": "KEY"}}, "OpenRouter", "openrouter"),
        ({"model": "anthropic/claude-haiku-4-5"}, "OpenRouter", "openrouter:anthropic/claude-haiku-4.5"),
        ({"model": "a/b", "cacheDir": "/m"}, "OpenRouter", "openrouter:a/b"),
    ],
)
def test_the_two_channel_guards_are_told_apart_aloud(plan_for, config, version, model):
    plan = plan_for({"channel-guard": {"config": config}})
    assert plan.models == {"channel": model}
    assert noted(plan, f"Assumed the {version} version")


@pytest.mark.parametrize(
    ("web", "plugins"),
    [({"enabled": False}, {}), ({}, {"deny": ["web-guard"]}), ({}, {"allow": ["command-guard"]})],
)
def test_a_guard_that_did_not_run_stays_off(plan_for, web, plugins):
    plan = plan_for({"web-guard": web, "command-guard": {}}, **plugins)
    off = {"enabled": False}
    assert plan.entry()["config"] == {
        "redisUrl": "redis://localhost:6379",
        "channel": off,
        "agent": off,
        "web": off,
        "command": {},
    }
    assert tomllib.loads(plan.toml())["guards"] == ["command"]
    assert noted(plan, "web-guard: It was off")
    assert noted(plan, "Add", "plugins.allow") == ("allow" in plugins)


def test_an_installed_plugin_with_no_entry_ran_with_the_rule_file_in_its_folder(plan_for, tmp_path):
    rules = tmp_path / "extensions/command-guard/blocked-commands.json"
    rules.parent.mkdir(parents=True)
    rules.touch()
    assert plan_for({}).sections == {"command": {"configPath": str(rules)}}


def test_nothing_is_dropped_or_altered_silently(plan_for):
    plan = plan_for(
        {
            "agent-guard": {
                "failOpen": True,
                "config": {"cacheDir": "/a", "token": "hush", "timeoutMs": 1e9},
            },
            "web-guard": {"config": {"cacheDir": "${CACHE}", "dtype": "fp32"}},
            "file-guard": {"config": {"configPath": "a.json", "agentOverrides": {"x": {"level": 1}}}},
            "network-guard": {},
        }
    )
    assert plan.sections["agent"] == {"timeoutMs": 600_000}
    for phrase in ('"token"', '"failOpen"', "timeoutMs becomes", "cacheDir differs", "a variable", "dtype"):
        assert noted(plan, phrase)
    assert noted(plan, "agentOverrides.x.level")
    assert noted(plan, "a.json", "Make it absolute")
    assert noted(plan, "package sites")
    assert not noted(plan, "hush")


def test_any_text_survives_in_the_toml(plan_for):
    folder = 'C:\\mod"els\n\x7f\x9b😀'
    plan = plan_for({"web-guard": {"config": {"cacheDir": folder}}})
    assert tomllib.loads(plan.toml())["cache_dir"] == folder


def test_included_files_are_merged_as_openclaw_merges_them(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/plugins.json5").write_text("{entries: {'web-guard': {$include: 'web.json5'}}}")
    (tmp_path / "parts/web.json5").write_text("{config: {sensitivity: 0.1, failOpen: true}}")
    (tmp_path / "openclaw.json").write_text(
        "{agents: {$include: 'absent.json5'}, plugins: {$include: ['parts/plugins.json5'],"
        " entries: {'web-guard': {config: {sensitivity: 0.3}}}}}"
    )
    assert plan_migration(tmp_path / "openclaw.json").sections == {
        "web": {"sensitivity": 0.3, "failOpen": True}
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_gives_the_same_plan(tmp_path, encoding):
    path = tmp_path / "openclaw.json"
    path.write_text(SAMPLE.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert plan_migration(path) == plan_migration(SAMPLE)


def test_a_legacy_code_page_is_refused_since_a_misread_agent_id_would_go_unguarded(tmp_path):
    path = tmp_path / "openclaw.json"
    path.write_text(SAMPLE.read_text(encoding="utf-8"), encoding="gbk")
    with pytest.raises(UsageError, match="line 12 is not valid UTF-8"):
        plan_migration(path)


def with_config(plugin, config):
    return f"{{plugins: {{entries: {{'{plugin}-guard': {{config: {config}}}}}}}}}"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("{\n key: hush }", "line 2, column 7"),
        ("[]", "must hold an object"),
        pytest.param("[" * 5000, "nested too deeply", id="deep"),
        ("{plugins: {entries: []}}", "plugins.entries must be an object"),
        ("{plugins: {$include: 'openclaw.json'}}", "includes itself"),
        ("{plugins: {$include: 'absent'}}", "Cannot read"),
        ("{plugins: {entries: {slack: {}}}}", "runs none of"),
        ("{plugins: {enabled: false, entries: {'web-guard': {}}}}", "plugins.enabled is false"),
        (with_config("web", "{sensitivity: 'hush'}"), "web-guard.config.sensitivity"),
        (with_config("web", "{sensitivity: 7}"), "less than or equal to 1"),
        (with_config("web", "{timeoutMs: NaN}"), "timeoutMs"),
        (with_config("network", "{agentOverrides: {a: 'hush'}}"), "list of domains"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "openclaw.json").write_text(text)
    with pytest.raises(UsageError, match=cause) as refusal:
        plan_migration(tmp_path / "openclaw.json")
    assert "hush" not in str(refusal.value).replace(str(tmp_path), "")
