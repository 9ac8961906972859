"""Rules that depend on what is on the gateway's disk. Nothing is run: the guards only read the commands."""

import os

import pytest

from guardq import globbing
from guardq.host import describe_host, follow_links
from guardq.policy import Policy
from guardq.verdict import Guard
from tests.support.rules import HOST, ask, call, ids, with_rules


@pytest.fixture
def app(tmp_path):
    folder = tmp_path.resolve() / "app"
    for name in (
        *(
            "config/deep/.env",
            "docs/README.md",
            "build/a.o",
            "node_modules/a/README.md",
            "node_modules/a/test.key",
        ),
        *("data/pay.csv", ".env.example", "../other/src/a"),
    ):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    (folder / "away").symlink_to("../other")
    return folder


def broken(guard, command, cwd, host=HOST, **policy):
    """As an adapter asks: once, and again with what the paths stand for."""
    host, payload = host.model_copy(update={"cwd": str(cwd)}), call("exec", command=command)
    links = follow_links(ask(guard, payload, host=host, **policy).paths)
    return ids(guard, payload, host=host.model_copy(update={"links": links or None}), **policy)


@pytest.mark.parametrize(
    ("command", "by_default", "when_coding"),
    [
        ("rm -r build", set(), set()),
        ("rm -r node_modules", set(), set()),
        ("rm -r config", {"env_files"}, {"env_files"}),
        ("rm -r c*/", {"env_files"}, {"env_files"}),
        ("find config -type f -delete", {"env_files"}, {"env_files"}),
        ("rsync -a --delete build/ config/", {"env_files"}, {"env_files"}),
        ("python -c \"import shutil; shutil.rmtree('config')\"", {"env_files"}, {"env_files"}),
        ("rm -r docs", {"project_files"}, set()),
        ("find config -name '*.pyc' -delete", set(), set()),
        ("mv docs manual", set(), set()),
    ],
)
def test_deleting_a_folder_deletes_what_is_protected_in_it(app, command, by_default, when_coding):
    assert broken("file", command, app) == by_default
    assert broken("file", command, app, preset="coding") == when_coding


def test_clean_up_never_takes_a_file_that_a_rule_file_names(app):
    host = with_rules({"protection_levels": {"no_delete": {"patterns": ["**/*.csv"]}}})
    assert broken("file", "rm -r data", app, host, preset="coding") == {"no_delete"}


def test_a_folder_too_large_to_list_is_deleted_only_under_the_preset(app, monkeypatch):
    monkeypatch.setattr(globbing, "MAX_GLOB_MATCHES", 0)
    assert broken("file", "rm -r build", app) == {"large_folder"}
    assert broken("file", "rm -r build", app, preset="coding") == set()


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("rm -rf away", set()),
        ("rm -rf away/", {"delete_outside"}),
        ("rm -rf away/src", {"delete_outside"}),
        ("cd away && rm -rf src", {"delete_outside"}),
        ("rm -rf */src", {"delete_outside"}),
        ("rm -rf ../other", {"delete_outside"}),
        ("rm -rf config/deep", set()),
    ],
)
def test_a_delete_through_a_link_is_judged_by_where_it_leads(app, command, expected):
    assert broken("command", command, app, preset="coding") == expected


def test_a_working_folder_that_is_a_link_is_still_the_working_folder(app):
    (app.parent / "link").symlink_to("app")
    assert broken("command", "rm -r config/deep", app.parent / "link") == set()


@pytest.mark.parametrize("cwd", ["/", "/home/ann"])
def test_an_agent_that_works_in_the_root_or_at_home_does_not_own_all_of_it(cwd):
    host = HOST.model_copy(update={"cwd": cwd})
    assert ids("command", "rm -r build", host=host) == set()
    assert (
        ids("command", "rm -r ~/projects", host=host)
        == ids("command", "rm -r ~", host=host)
        == {"delete_outside"}
    )


def test_a_template_may_make_a_env_file_but_not_replace_one(app):
    assert broken("file", "cp .env.example .env", app) == {"env_templates", "env_from_template"}
    assert broken("file", "cp .env.example .env", app, preset="coding") == set()
    assert broken("file", "cp .env.example config/deep/.env", app, preset="coding") == {"env_files"}


@pytest.mark.parametrize(
    "glob",
    [
        "./" * 2100 + "config/deep/.e?v",
        "config/deep" + "/" * 4200 + ".e?v",
        "build/../" * 500 + "config/deep/.e?v",
        "config/deep/.e" + "*" * 4200 + "v",
        "config/deep/.e[" + "n" * 4200 + "]v",
        "config/deep/.e[[:alpha:]]v",
        "./" * 2100 + "notes",
        "build/../" * 500 + "notes",
    ],
    ids=range(8),
)
def test_padding_does_not_hide_a_glob_or_a_link(app, glob):
    (app / "notes").symlink_to("config/deep/.env")
    assert broken("file", f"cat {glob}", app) & {"env_files", "unchecked_path"}


def test_a_long_text_is_not_taken_for_a_padded_glob(app):
    assert broken("file", "gh pr create --body '" + "* See src/a.py\n" * 400 + "'", app) == set()


def test_past_the_deadline_nothing_is_looked_at_and_the_call_blocks(app):
    paths = ask("file", f"cat {app}/a {app}/*").paths
    links = follow_links(paths, deadline=0)
    assert links == dict.fromkeys(paths, ())
    assert ids("file", f"cat {app}/a", host=HOST.model_copy(update={"links": links})) == {"unchecked_path"}


def test_nothing_is_looked_up_below_a_folder_that_is_not_there(app, monkeypatch):
    asked, readlink = [], os.readlink
    monkeypatch.setattr(os, "readlink", lambda path: asked.append(path) or readlink(path))
    assert follow_links([f"{app}/absent" + "/a" * 1500]) == {}
    assert len(asked) == len(app.parts)


@pytest.mark.parametrize("guard", ["command", "file"])
@pytest.mark.parametrize(
    "command", ["echo a >> {0}/fleet.toml", "rm {0}/fleet.toml.key", "mv {0} /tmp/a", "cd {0} && rm -f *"]
)
def test_the_fleets_policy_file_and_its_key_cannot_be_changed(app, monkeypatch, guard, command):
    monkeypatch.setenv("GUARDQ_POLICY_FILE", f"{app}/config/fleet.toml")
    host = describe_host(Guard(guard), Policy(), None, str(app))
    assert "self_protection" in ids(guard, command.format(app / "config"), host=host, preset="coding")
