"""The manual names only what exists, leaves nothing out, and its examples run."""

import re
import shlex
import subprocess
import sys

import pytest
from pydantic.alias_generators import to_camel
from typer.main import get_command

from guardq import Policy, Reason, Request, Verdict
from guardq_worker.cli.main import app
from guardq_worker.policy.document import Document
from guardq_worker.policy.loading import load_policy
from guardq_worker.settings import Settings, load_settings
from tests.support.processes import clean_environment, run_guardq
from tests.support.workers import ROOT, WorkerProcess

PAGES = {path: path.read_text() for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
COMMANDS = get_command(app).commands
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.M | re.S)


def page(name):
    return PAGES[ROOT / "docs" / f"{name}.md"]


def blocks(text, language):
    return [code for kind, code in FENCE.findall(text) if kind == language]


def guardq_commands(text):
    """The arguments of each `guardq` command in a shell block, up to a pipe or a redirection."""
    for code in blocks(text, "sh"):
        for line in re.findall(r"^ *(?:\w+=\S+ )*(?:\S*/)?guardq (.*)", code.replace("\\\n", " "), re.M):
            words = shlex.split(line, comments=True)
            yield words[
                : next((n for n, word in enumerate(words) if word[:1] in "|>&" or word == "--"), None)
            ]


def anchors(text):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_and_flags_exist(path):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCE.sub("", PAGES[path])):
        name, _, anchor = link.partition("#")
        target = (path.parent / name).resolve() if name else path
        assert target.exists(), link
        assert not anchor or anchor in anchors(target.read_text()), link
    for command, *words in guardq_commands(PAGES[path]):
        found = COMMANDS[command]
        found = found.commands[words[0]] if hasattr(found, "commands") else found
        known = {flag for option in found.params for flag in option.opts + option.secondary_opts}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known | {"--help"}


def test_every_page_command_setting_policy_key_and_reason_is_described():
    readme, *pages = PAGES
    wanted = [
        (PAGES[readme], [f"docs/{path.name}" for path in pages]),
        ("".join(PAGES.values()), [f"guardq {command}" for command in COMMANDS]),
        (page("configuration"), [f"| `{name}`" for name in Settings.model_fields]),
        (page("configuration") + page("rule-guards"), [f"`{to_camel(key)}`" for key in Policy.model_fields]),
        (page("operations"), [f"| `{reason}`" for reason in Reason]),
    ]
    assert [name for text, names in wanted for name in names if name not in text] == []


def test_the_scan_examples_give_verdicts():
    examples = list(guardq_commands(page("clients")))
    assert examples
    for arguments in examples:
        done = run_guardq(*arguments, cwd=ROOT)
        assert (done.returncode, "pass" in done.stdout) == (0, True), done.stderr


def test_the_python_example_runs(server):
    code, *_ = blocks(page("clients"), "python")
    with WorkerProcess(server.url, "--guard", "channel", "--guard", "agent", model="mini"):
        program = code.replace("redis://localhost:6379", server.url)
        printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == ["pass", "clean", "blocked"]


def test_the_demo_shows_each_layer_on_one_screen():
    done = subprocess.run(
        [sys.executable, ROOT / "scripts" / "demo.py"],
        capture_output=True,
        text=True,
        check=True,
        env=clean_environment(COLUMNS="80"),
    )
    actions = re.findall(r"^\w+ +(\w+) ", done.stdout, re.M)
    assert actions == ["pass", "block", "pass", "block", "cut", "block", "held"]
    assert len(done.stdout.splitlines()) <= 24


def test_the_settings_and_policy_examples_load(tmp_path):
    settings, policy = blocks(page("configuration"), "toml")
    assert ("owner", "channel") in load_policy(Document(tmp_path, policy.encode())).sections
    (tmp_path / "guardq.toml").write_text(settings)
    assert load_settings(tmp_path / "guardq.toml").model_for("channel") == "mini+openrouter"


def test_the_wire_examples_are_a_request_and_its_verdict():
    request, verdict = blocks(page("wire-format"), "json")
    assert Request.model_validate_json(request).id == Verdict.model_validate_json(verdict).id
