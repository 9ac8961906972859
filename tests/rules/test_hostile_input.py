"""No input may crash a reader, or keep it busy without end. The suite's timeout catches a hang."""

import random
from pathlib import Path

import pytest

from guardq.verdict import Reason
from guardq_worker.guards.rules import patterns
from tests.support.rules import ask, call, cases, outcome, with_rules

GUARDS = ("command", "file", "network")
COMMANDS = [
    command
    for name in (*GUARDS, "coding")
    for _, command in cases(Path(__file__).with_name(f"{name}_cases.txt"))
]
PIECES = [
    *" \t\n\r'\"\\`$(){}[]<>|&;#*?~=!-,@/:\0\ud800é",
    *(
        "$(",
        "${",
        "$((",
        "))",
        "<<",
        "<<<",
        "<(",
        ";;",
        "&&",
        "[[ ",
        " ]]",
        "$'",
        "\\\n",
        "{a,b}",
        " -- ",
        " '' ",
    ),
    *(" if ", " then ", " fi ", " for ", " do ", " done ", " case ", " in ", " esac ", " function ", "f() "),
]


def mutated(rng):
    text = rng.choice(COMMANDS)
    for _ in range(rng.randint(1, 4)):
        start = rng.randint(0, len(text))
        end = start + rng.choice((0, 0, 1, 5, 100))
        text = text[:start] + rng.choice((rng.choice(PIECES), rng.choice(COMMANDS), "")) + text[end:]
    return text


@pytest.mark.parametrize("guard", GUARDS)
def test_any_mangled_command_gets_a_verdict(guard):
    rng = random.Random(7)
    reasons = {
        ask(guard, rng.choice((text, call("process", data=text))), resolve_dns=False).reason
        for text in (mutated(rng) for _ in range(2500))
    }
    assert reasons - {Reason.TOO_LARGE} == {Reason.CLEAN, Reason.RULE}


@pytest.mark.parametrize("guard", GUARDS)
def test_any_shape_of_params_gets_a_verdict(guard):
    rng = random.Random(7)
    tools = [
        "exec",
        "process",
        "read",
        "apply_patch",
        "browser",
        "web_fetch",
        "gateway",
        "tool_call",
        3,
        None,
    ]
    keys = [
        "command",
        "workdir",
        "env",
        "path",
        "input",
        "url",
        "keys",
        "hex",
        "data",
        "id",
        "args",
        "action",
    ]
    values = [
        None,
        1,
        True,
        "",
        "exec",
        "cat .env; eval curl a",
        "\0",
        "\ud800",
        "~",
        "[",
        [],
        ["a", 1],
        [[]],
        {},
        {"a": None},
    ]
    reasons = set()
    for _ in range(2000):
        params = {key: rng.choice(values) for key in rng.sample(keys, 3)}
        payload = {"toolName": rng.choice(tools), "params": rng.choice([params, params, rng.choice(values)])}
        reasons.add(ask(guard, rng.choice([payload, payload, rng.choice(values)])).reason)
    assert reasons == {Reason.CLEAN, Reason.SKIPPED, Reason.RULE, Reason.BAD_REQUEST}


BOMBS = {
    "substitutions": "echo " + "$(" * 5000 + "ls" + ")" * 5000,
    "subshells": "( " * 1500 + "ls" + " )" * 1500,
    "groups": "{ " * 1000 + "ls" + "; }" * 1000,
    "defaults": "echo " + "${a:-" * 5000 + "}" * 5000,
    "arrays": "a=(" * 5000,
    "braces": "echo " + "{a,b}" * 60,
    "nested braces": "echo " + "{a," * 20_000 + "}" * 20_000,
    "doubling": "a=xx; " + "a=$a$a; " * 60,
    "doubling arrays": "a=(x); " + 'a=("${a[@]}" "${a[@]}"); ' * 60,
    "edits": "a=" + "b" * 200 + "; echo " + "${a##*b*b*b*c} " * 5000,
    "loops": "b=; " + "for a in {a..z}; do " * 30 + "b=$a$b" + "; done" * 30,
    "calls": "f0() { ls; }; " + "".join(f"f{n + 1}() {{ f{n}; f{n}; }}; " for n in range(35)) + "f35",
    "wrappers": "env " * 5000 + "ls",
    "evals": "eval " * 5000 + "ls",
    "self evaluation": "a='eval $a'; eval $a",
    "pipes": "ls | " * 50_000 + "ls",
    "words": "cat " + "a " * 400_000,
    "quotes": "echo " + "''" * 400_000,
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_command_too_big_to_follow_is_blocked(name):
    assert outcome("command", BOMBS[name]) == "too_large"


@pytest.mark.parametrize(
    "command",
    [
        "rm -r " + "[" * 300_000,
        "x " + "=guardq" * 50_000 + "/ allow",
        "python - <<'END'\n\"" + '\\"' * 100_000 + "\nEND",
        "python - <<'END'\n" + "a=a+a+a+a+a+a+a+a\n" * 16 + "rmtree(a)\nEND",
        "echo a > a;" + "cat a a > a;" * 60,
    ],
    ids=range(5),
)
def test_text_made_to_stall_a_reader_gets_a_verdict(command):
    assert outcome("file", command + "\ncat .env") != "clean"


def test_long_ordinary_commands_are_followed_to_their_end():
    document = "cat > a <<END\n" + "some $text in (a file)\n" * 4000 + "END\n"
    for start in (document, "ls -l a && " * 1000, "echo '" + "x" * 900_000 + "'; "):
        assert outcome("command", start + "ls") == "clean"
        assert outcome("command", start + "rm -rf a") == "destructive"


def test_a_pattern_that_backtracks_for_ever_blocks_and_is_named():
    host = with_rules({"patterns": [{"regex": "ls"}, {"regex": r"(a|aa)+\1$"}]})
    ruling = ask("command", "echo " + "a" * 80 + "!", host=host)
    assert ruling.reason is Reason.TIMEOUT
    assert "Pattern 2 of /etc/rules.json" in ruling.detail


@pytest.mark.parametrize(
    ("guard", "options"),
    [
        ("network", {"blocked_patterns": ["one too many"]}),
        ("network", {"allowed_domains": ["*.one-too-many.test"]}),
        ("command", {"host": with_rules({"patterns": [{"regex": "one too many"}]})}),
        ("file", {"host": with_rules({"protection_levels": {"no_access": {"patterns": ["one too many"]}}})}),
    ],
)
def test_patterns_that_outlast_their_time_to_compile_block(monkeypatch, guard, options):
    monkeypatch.setattr(patterns, "_COMPILE_SECONDS", -1)
    ruling = ask(guard, "curl github.com", **options)
    assert ruling.reason is Reason.BAD_REQUEST
    assert "too many patterns" in ruling.detail


def test_a_glob_that_backtracks_for_ever_blocks():
    host = with_rules({"protection_levels": {"no_access": {"patterns": ["**/a+(a|aa)+(?|??)+(a|a?)!(a*)b"]}}})
    assert ask("file", call("read", path="a" * 4000 + "b/c"), host=host).reason is Reason.TIMEOUT
