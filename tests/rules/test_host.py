import os

import pytest

from guardq import globbing
from guardq.host import describe_host, follow_links
from guardq.policy import Policy
from guardq.verdict import Guard
from tests.support.rules import HOST, ask, rule_of


@pytest.fixture
def folder(tmp_path):
    return tmp_path.resolve()


def rule_file(path):
    return describe_host(Guard.FILE, Policy(config_path=str(path)), None, None).rule_files[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_rule_file_is_read_as_it_was_saved(folder, encoding):
    (folder / "rules").write_text('{"é": 1}', encoding=encoding)
    assert rule_file(folder / "rules").text == '{"é": 1}'


def test_an_unreadable_rule_file_has_a_cause_and_a_missing_one_has_none(folder):
    os.mkfifo(folder / "pipe")
    (folder / "large").write_bytes(b" " * 300_000)
    (folder / "legacy").write_bytes(b'{\n"\xe9": 1}')
    assert "not a regular file" in rule_file(folder / "pipe").error
    assert "larger than" in rule_file(folder / "large").error
    assert "line 2" in rule_file(folder / "legacy").error
    assert (rule_file(folder / "absent").text, rule_file(folder / "absent").error) == (None, None)


def test_an_edit_is_seen_at_once(folder):
    for text in "abc":
        (folder / "rules").write_text(text)
        assert rule_file(folder / "rules").text == text


def test_an_agent_gets_its_own_rule_file_and_may_change_nobodys():
    policy = Policy(agent_overrides={"a": {"configPath": "/a.json"}, "b": {"configPath": "/b.json"}})
    described = describe_host(Guard.FILE, policy, "a", "/work")
    assert [(file.path, file.for_agent) for file in described.rule_files] == [("/a.json", True)]
    assert {"/a.json", "/b.json"} <= set(described.protected)
    assert described.cwd == "/work"


def test_only_links_and_matching_globs_are_reported(folder):
    (folder / "real/deep").mkdir(parents=True)
    for name in ("real/a.txt", "real/.hidden"):
        (folder / name).touch()
    (folder / "link").symlink_to("real/deep")
    (folder / "dangling").symlink_to("new")
    (folder / "loop").symlink_to("loop")
    asked = [
        "real/a.txt",
        "absent",
        "*.none",
        "loop",
        "a\0",
        "link/../a.txt",
        "dangling",
        "r*/*",
        "real/.[^x]*",
    ]
    assert follow_links(f"{folder}/{path}" for path in asked) == {
        f"{folder}/link/../a.txt": (f"{folder}/real/a.txt",),
        f"{folder}/dangling": (f"{folder}/new",),
        f"{folder}/r*/*": (f"{folder}/real/a.txt", f"{folder}/real/deep"),
        f"{folder}/real/.[^x]*": (f"{folder}/real/.hidden",),
    }


def test_a_glob_too_wide_to_list_blocks(folder, monkeypatch):
    monkeypatch.setattr(globbing, "MAX_GLOB_ENTRIES", 2)
    for name in "abc":
        (folder / name).touch()
    first = ask("file", f"cat {folder}/*")
    second = ask("file", f"cat {folder}/*", host=HOST.model_copy(update={"links": follow_links(first.paths)}))
    assert (rule_of(first), rule_of(second)) == ("clean", "wildcard")
    assert "too many files" in second.detail
