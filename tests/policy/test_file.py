"""What a policy file may say, and what it does to a request."""

from datetime import UTC, datetime
from pathlib import Path

import pytest

from guardq import Guard, Policy, Request
from guardq_worker.policy.document import Document, PolicyError
from guardq_worker.policy.editing import edit, with_exception, with_phrase
from guardq_worker.policy.exceptions import Allowed
from guardq_worker.policy.loading import load_policy
from guardq_worker.policy.watcher import SETTLE_S, PolicyWatcher
from guardq_worker.settings import Settings

NOW = datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC)
LAYERS = """
[channel]
block_threshold = 0.5
[gateways.gw.channel]
block_threshold = 0.6
[agents.main.channel]
block_threshold = 0.7
[owner.channel]
block_threshold = 0.9
[senders."telegram:111".channel]
block_threshold = 1
"""


def load(text, encoding="utf-8", **more):
    return load_policy(Document(Path("policy.toml"), text.encode(encoding)), **more)


def in_force(text, guard="channel", sent=None, **who):
    request = Request(id="a" * 32, guard=guard, payload="", policy=Policy(**sent or {}), **who)
    return load(text).apply(request).policy


@pytest.mark.parametrize(
    ("who", "threshold"),
    [
        ({}, 0.5),
        ({"gateway": "other", "agent_id": "other", "sender": "discord:111"}, 0.5),
        ({"gateway": "gw"}, 0.6),
        ({"gateway": "gw", "agent_id": "main"}, 0.7),
        ({"gateway": "gw", "agent_id": "main", "owner": True}, 0.9),
        ({"agent_id": "main", "owner": True, "sender": "telegram:111"}, 1),
    ],
)
def test_the_narrowest_section_wins_over_the_rest_and_the_gateway(who, threshold):
    assert in_force(LAYERS, sent={"block_threshold": 0.1}, **who).block_threshold == threshold


def test_what_the_file_leaves_unsaid_stays_the_gateways():
    sent = {"block_threshold": 0.1, "warn_threshold": 0.05, "timeout_ms": 70}
    assert in_force(LAYERS, "agent", sent) == Policy(**sent)
    assert in_force(LAYERS, sent=sent) == Policy(**sent | {"block_threshold": 0.5})


def test_a_gateways_warn_threshold_does_not_hide_the_files_sensitivity():
    policy = in_force("[channel]\nsensitivity = 0.2", sent={"warn_threshold": 0.7})
    assert policy.warn_at(Guard.CHANNEL) == 0.2


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("[web]\n\nsensitivity = 2", 3, "less than or equal to 1"),
        ("[web]\nsensitivity = nan", 2, "finite"),
        ('[web]\nsensitivity = "0.5"', 2, "valid number"),
        ("[web]\nredact = 1", 2, "boolean"),
        ("[web]\nredact = 2026-01-01", 2, "date"),
        ("# a\n[channel]\nblockThreshold = 0.9", 3, "Did you mean block_threshold"),
        ("[web]\nblock_threshold = 0.9", 2, "no such key"),
        ("[web]\nredact = true\n[chanel]\n", 3, "Did you mean channel"),
        ("[web]\ntimeout_ms = 5", 2, "stays with the gateway"),
        ("[owner.web]\nfail_open = true", 2, "stays with the gateway"),
        ('[agents.a.web]\nredact = true\nmode = "monitor"', 3, "stays with the gateway"),
        ('[agent]\nskip_target_agents = ["a"]', 2, "stays with the gateway"),
        ("[senders.111.web]\nredact = true", 1, "channel:id"),
        ("[agents.main]\nredact = true", 2, "no such key"),
        ('[command]\nallow_rules = ["no_such_rule"]', 2, "allowRules"),
        ('[file]\nallow_rules = ["self_protection"]', 2, "self_protection"),
        ('[network]\n\nblocked_patterns = ["("]', 3, "blockedPatterns"),
        ("web = 1", 1, "must be a table"),
        ('allowed_phrases = [\n  "a",\n  " ",\n]', 1, "blank"),
        ('[web]\nallowed_phrases = ["a"]', 2, "top of the file"),
        ('allowed_phrases = ["""\n[web]\nx = 1\n"""]\n[web]\nx = 1', 6, "no such key"),
        ('[[exceptions]]\nguard = "web"\nhost = "a.test"\n[[exceptions]]\nguard = "web"', 4, "either"),
        ('[[exceptions]]\nguard = "web"\nhost = "*"', 3, "one host"),
        ('[[exceptions]]\nhost = "a.test"', 1, "`guard` is missing"),
        (
            f'[[exceptions]]\nguard = "file"\ndigests = ["{"a" * 32}"]\nrules = ["self_protection"]',
            1,
            "no exc",
        ),
        ("[web]\nredact = true\nredact = false\n", 3, "not valid TOML"),
        ('\nallowed_phrases = ["half', 2, "not valid TOML"),
    ],
)
def test_a_fault_is_reported_with_its_line_and_cause(text, line, cause):
    with pytest.raises(PolicyError, match=rf"policy\.toml.*line {line}\b") as refusal:
        load(text)
    assert cause in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_says_the_same(encoding):
    assert load(LAYERS.replace("\n", "\r\n"), encoding).fingerprint == load(LAYERS).fingerprint


def test_the_fingerprint_follows_meaning_and_not_layout():
    plain = load("[web]\nredact = true\nsensitivity = 0.6").fingerprint
    assert load("# why\n[web]\nsensitivity = 0.60\nredact = true\n").fingerprint == plain
    assert load("[web]\nredact = true\nsensitivity = 0.7").fingerprint != plain
    assert load("[web]\nredact = true\nsensitivity = 0.6", key=b"another").fingerprint != plain


class Watched:
    def __init__(self, folder):
        self.path, self.now = folder / "policy.toml", 0
        self.path.write_text('allowed_phrases = ["first"]')
        self.watcher = PolicyWatcher(
            Settings(policy_file=self.path, allowed_phrases=["set"]), lambda: self.now
        )

    def phrases_after(self, text=None, seconds=SETTLE_S):
        if text is not None:
            self.path.write_text(text)
        self.watcher.poll()
        self.now += seconds
        self.watcher.poll()
        return self.watcher.current.allowed_phrases


def test_an_edit_is_applied_only_once_two_reads_agree(tmp_path):
    watched = Watched(tmp_path)
    assert watched.phrases_after("", SETTLE_S / 2) == ("set", "first")
    assert watched.phrases_after('allowed_phrases = ["second"]', SETTLE_S / 2) == ("set", "first")
    assert watched.phrases_after() == ("set", "second")


def test_a_broken_or_missing_file_changes_nothing_until_it_is_mended(tmp_path):
    watched = Watched(tmp_path)
    assert watched.phrases_after("\n[web") == ("set", "first")
    assert "line 2" in watched.watcher.error
    watched.path.unlink()
    assert watched.phrases_after() == ("set", "first")
    assert "No such file" in watched.watcher.error
    assert (watched.phrases_after(""), watched.watcher.error) == (("set",), None)


def test_workers_share_one_private_key_unless_they_are_given_one(tmp_path):
    first = Watched(tmp_path)
    assert first.watcher.current.key == Watched(tmp_path).watcher.current.key is not None
    assert (tmp_path / "policy.toml.key").stat().st_mode & 0o077 == 0
    assert PolicyWatcher(Settings(policy_file=first.path, policy_key="given")).current.key == b"given"


HOSTILE = 'a "quoted" \\ phrase\n[web]\nsensitivity = 1 \x1b[2J'
FILES = [
    "",
    "# only a comment",
    "# the pages\n[web]  # trailing\nsensitivity = 0.6",
    'allowed_phrases = ["old"]  # kept\r\nexceptions = []\r\n',
    'allowed_phrases = [\n  "old"  # kept\n]\n'
    '[[exceptions]]\nguard = "web"\nhost = "a.test"\n\n[web]\nredact = true\n',
]


@pytest.mark.parametrize("text", FILES)
def test_an_edit_keeps_all_that_was_there_and_takes_any_text_as_text(tmp_path, text):
    path = tmp_path / "policy.toml"
    path.write_bytes(text.encode())
    path.chmod(0o640)
    exception = Allowed(guard="channel", digests=["f" * 32], added=NOW, why=HOSTILE)
    for change in (
        lambda old: with_phrase(old, HOSTILE, NOW, HOSTILE),
        lambda old: with_exception(old, exception),
    ):
        assert edit(path, change)
        assert edit(path, change) == []
    written = path.read_bytes().decode()
    before, after = load(text), load(written)
    assert after.allowed_phrases == (*before.allowed_phrases, HOSTILE)
    assert (after.sections, after.allowed_hosts) == (before.sections, before.allowed_hosts)
    assert list(after.allowed[Guard.CHANNEL]) == ["f" * 32]
    assert all(line[line.index("#") :] in written for line in text.splitlines() if "#" in line)
    assert (written.count("2026-01-02T03:04:05"), "\r\n" in written) == (2, "\r\n" in text)
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_broken_file_is_not_edited(tmp_path):
    path = tmp_path / "policy.toml"
    path.write_text("[web]\nredact = 3")
    with pytest.raises(PolicyError, match="line 2"):
        edit(path, lambda old: with_phrase(old, "new", NOW, None))
    assert path.read_text() == "[web]\nredact = 3"
