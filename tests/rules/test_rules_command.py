import json

import pytest
from typer.testing import CliRunner

from guardq_worker.cli.main import app
from guardq_worker.errors import UsageError
from guardq_worker.guards.rules.catalog import RULES
from tests.support.processes import run_guardq


def listed(*arguments, env=None):
    done = CliRunner().invoke(app, ["rules", "--json", *map(str, arguments)], env=env, catch_exceptions=False)
    return {row["id"]: row for row in json.loads(done.stdout)}


def test_every_built_in_rule_is_listed():
    done = run_guardq("rules")
    assert done.returncode == 0
    assert {line.split()[1] for line in done.stdout.splitlines()[1:]} == RULES.keys()


def test_the_preset_and_allowed_rules_are_left_out_or_marked():
    flags = ("--guard", "command", "--preset", "coding", "--allow-rule", "git_clean")
    assert {"git_clean", "inline_code", "env_files"}.isdisjoint(listed(*flags))
    rows = listed(*flags, "--all")
    assert [rows[name]["off"] for name in ("git_clean", "inline_code", "git_hard_reset")] == [
        "allowRules",
        "preset",
        None,
    ]


def test_a_rule_file_adds_and_disables(tmp_path):
    file = tmp_path / "rules.json"
    file.write_text(
        '{"patterns": [{"regex": "^tf", "category": "infra"}], "disabled_categories": ["destructive"]}'
    )
    rows = listed("--guard", "command", "--rule-file", file)
    assert (rows["infra"]["patterns"], "forced_delete" in rows) == (["^tf"], False)
    file.write_text('{"protection_levels": {"no_access": {"patterns": ["*.csv"]}}}')
    rows = listed("--guard", "file", "--rule-file", file)
    assert (rows["no_access"]["patterns"], "env_files" in rows) == (["*.csv"], False)


def test_the_fleets_policy_file_wins(tmp_path):
    file = tmp_path / "policy.toml"
    file.write_text('[agents.dev.command]\nallow_rules = ["git_clean"]\n')
    env = {"GUARDQ_POLICY_FILE": str(file)}
    assert "git_clean" in listed(env=env)
    rows = listed("--agent", "dev", "--allow-rule", "git_force_push", env=env)
    assert ("git_clean" in rows, "git_force_push" in rows) == (False, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--allow-rule", "nonsense"], "is not a rule's id"),
        (["--guard", "web"], "Only command, file and network"),
        (["--rule-file", __file__], "belongs to one guard"),
        (["--guard", "file", "--rule-file", "absent.json"], "no rule file at absent.json"),
        (["--guard", "file", "--rule-file", __file__], "line 1: it is not valid JSON"),
    ],
)
def test_a_mistake_is_named(arguments, cause):
    with pytest.raises(UsageError, match=cause):
        listed(*arguments)
