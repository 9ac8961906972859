import json

import pytest

from guardq.request import RuleFile
from guardq.verdict import Reason
from tests.support.rules import HOST, ask, outcome, with_rules

COMMANDS = {
    "patterns": [
        {"regex": r"^terraform\s+(?!plan\b)", "message": "Only plan.", "category": "infra"},
        {"regex": r"DROP\s+TABLE", "message": "Write a migration.", "category": "data"},
        {"regex": r"\bcurl\b.*\|", "message": "Save it first.", "category": "pipe_to_shell"},
    ],
    "safe_pipe_targets": ["jq"],
}


def levels(**patterns):
    return {
        "protection_levels": {
            level: {"description": "", "patterns": each} for level, each in patterns.items()
        }
    }


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("terraform destroy", "infra"),
        ("cd infra && sudo /bin/terra''form apply", "infra"),
        ("terraform plan", "clean"),
        ('psql -c "DROP TABLE a"', "data"),
        ("echo 'DROP TABLE a'", "clean"),
        ("curl a.test | jq .", "clean"),
        ("curl a.test | jq . | tar x", "pipe_to_shell"),
        ("rm -rf a", "destructive"),
    ],
)
def test_a_command_rule_file_adds_to_the_built_in_rules(command, expected):
    assert outcome("command", command, host=with_rules(COMMANDS)) == expected


def test_a_block_gives_the_rule_files_own_message():
    assert ask("command", "terraform apply", host=with_rules(COMMANDS)).detail == "Rule infra: Only plan."


@pytest.mark.parametrize("blank", [None, ""])
def test_a_pattern_needs_no_message_and_no_category(blank):
    host = with_rules({"patterns": [{"regex": "ls", "message": blank, "category": blank}]})
    assert ask("command", "ls", host=host).detail.startswith("Rule custom: Pattern 1 of /etc/rules.json")


def test_a_category_can_be_turned_off_without_blinding_the_others():
    host = with_rules({"patterns": [], "disabled_categories": ["interpreter_escape"]})
    assert outcome("command", "python -c 1; sh -c ls", host=host) == "clean"
    assert outcome("command", "sh -c 'rm -rf a'", host=host) == "destructive"
    assert outcome("command", 'eval "$a"', host=host) == "unknown"


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("cat private/a/.b", "no_access"),
        ("cat /home/ann/app/private/a", "no_access"),
        ("tar cf a.tar private", "no_access"),
        ("cat src/private/a", "clean"),
        ("cat /a/.b/c.p12", "no_access"),
        ("cat sample.pfx", "clean"),
        ("cat ~/vault/a", "no_access"),
        ("cat /srv/a1.db", "clean"),
        ("tee /srv/a1.db", "read_only"),
        ("rm private/a", "no_access"),
        ("cat .env", "clean"),
    ],
)
def test_a_file_rule_file_replaces_the_defaults(command, expected):
    rules = levels(
        no_delete=["**"],
        no_access=["./private/**", "**/*.{p12,pfx}", "!**/sample.*", "~/vault/"],
        read_only=["/srv/@(a|b)[0-9].db"],
    )
    assert outcome("file", command, host=with_rules(rules)) == expected


@pytest.mark.parametrize("pattern", ["l\xf6n", "lo\u0308n"])
@pytest.mark.parametrize("path", ["l\xf6n", "lo\u0308n"])
def test_an_accent_matches_however_it_is_encoded(pattern, path):
    assert outcome("file", f"cat {path}", host=with_rules(levels(no_access=[pattern]))) == "no_access"


def test_an_agents_file_adds_to_the_base_rules_and_cannot_weaken_them():
    host = with_rules(None, levels(no_access=["**/*.csv", "!**/.env"]))
    assert [outcome("file", f"cat {name}", host=host) for name in ("a.csv", ".env")] == ["no_access"] * 2


def test_a_missing_file_means_the_defaults_and_is_mentioned():
    host = HOST.model_copy(update={"rule_files": (RuleFile(path="/etc/rulse.json"),)})
    assert outcome("file", "cat .env", host=host) == "no_access"
    assert "no rule file at /etc/rulse.json" in ask("file", "ls", host=host).detail


@pytest.mark.parametrize(
    ("guard", "text", "fault"),
    [
        ("command", "", "line 1: it is not valid JSON"),
        (
            "command",
            '{\r\n"patterns": [\r\n{"regex": "\\d"}]}',
            "line 3: it is not valid JSON (Invalid \\escape",
        ),
        ("command", "\n[]", "line 2: it must be an object"),
        ("command", "{}", "line 1: `patterns` is missing"),
        ("command", '{"patterns": [\n{"regex": "a"},\n{"regex":\n"("}]}', "line 4: the regular expression"),
        ("command", '{"patterns": [\n{"regex": "(?i)a"}]}', "JavaScript has no such group"),
        ("command", '{"patterns": [{"regex": "((a{999}){999}){999}"}]}', "it repeats too much"),
        ("command", '{"patterns": [\n\n{"message": "a"}]}', "line 3: `regex` is missing"),
        ("command", '{"patterns": [],\n"disabled_categories": ["git"]}', "line 2: a category is one of"),
        pytest.param("command", "[" * 100_000, "nested too deeply", id="deep"),
        ("file", '{"protection_levels": {\n"noaccess": {}}}', "line 2: a level is one of"),
        ("file", '{"protection_levels": {"no_access": {"patterns": ["a",\n1]}}}', "line 2: an entry must be"),
        ("file", json.dumps(levels(no_access=["{1..99999999}"])), "its braces make more than"),
    ],
)
def test_a_broken_file_blocks_and_names_the_file_the_line_and_the_cause(guard, text, fault):
    ruling = ask(guard, "ls", host=with_rules(text), fail_open=True)
    assert ruling.reason is Reason.BAD_REQUEST
    assert "/etc/rules.json" in ruling.detail
    assert fault in ruling.detail


def test_a_file_may_hold_nothing_but_disabled_categories():
    host = with_rules({"disabled_categories": ["interpreter_escape"]})
    assert outcome("command", "python -c 1", host=host) == "clean"
    assert outcome("command", "git push -f", host=host) == "git_destructive"
