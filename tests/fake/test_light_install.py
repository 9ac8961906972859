"""The client installs alone from a git URL, and works away from the checkout with only what it declares."""

import os
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.support.workers import ROOT

LIGHT, FULL = (
    tomllib.loads(path.read_text())["project"]
    for path in (ROOT / "gateway_adapter/pyproject.toml", ROOT / "pyproject.toml")
)
USERS_TESTS = """
import sys

def test_nothing_is_loaded_until_it_is_used():
    assert "guardq.pytest_plugin" in sys.modules
    assert not {"pydantic", "redis", "fakeredis"} & sys.modules.keys()

def test_the_fixture(guardq_fleet):
    guardq_fleet.block.append("pineapple")
    assert guardq_fleet.client.check("channel", "a pineapple").reason == "injection"
"""


def files_needed_by(requirements):
    """Of these distributions and of all that they need, as this environment has them."""
    files = set()
    for requirement in map(Requirement, requirements):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            found = distribution(requirement.name)
            files |= {Path(file.locate()) for file in found.files if ".." not in file.parts}
            files |= files_needed_by(found.requires or [])
    return {file for file in files if file.exists()}


def run_with(site, requirements, *arguments):
    """Python, seeing nothing but the standard library, `site` and these requirements."""
    for requirement_file in files_needed_by(requirements):
        home = next(parent for parent in requirement_file.parents if parent.name == "site-packages")
        top = requirement_file.relative_to(home).parts[0]
        if not (site / top).exists():
            (site / top).symlink_to(home / top)
    environment = {"PATH": os.environ["PATH"], "PYTHONPATH": str(site)}
    command = [sys.executable, "-S", *arguments]
    return subprocess.run(command, env=environment, cwd=site.parent, capture_output=True, text=True)


@pytest.fixture
def site(tmp_path):
    repository = tmp_path / "repository"
    skipped = shutil.ignore_patterns("__pycache__", "node_modules", ".cache", "dist")
    shutil.copytree(ROOT / "gateway_adapter", repository / "gateway_adapter", ignore=skipped)
    git = ["git", "-C", repository, "-c", "user.name=a", "-c", "user.email=a@example.com"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation"]
    url = f"git+{repository.as_uri()}#subdirectory=gateway_adapter"
    subprocess.run(
        [*pip, "--no-cache-dir", "--target", tmp_path / "site", url], check=True, capture_output=True
    )
    return tmp_path / "site"


def test_the_client_alone_is_small_and_whole(site):
    assert sorted(path.name for path in site.iterdir()) == ["guardq", f"guardq-{LIGHT['version']}.dist-info"]
    assert (site / "guardq/py.typed").exists()
    installed = [*site.rglob("*.*"), *files_needed_by(LIGHT["dependencies"])]
    assert sum(file.stat().st_size for file in installed) < 40_000_000

    modules = [path.stem for path in (site / "guardq").glob("[a-z]*.py") if path.stem != "pytest_plugin"]
    program = f"import guardq; [getattr(guardq, name) for name in {modules}]; guardq.testing.FakeFleet()"
    assert "ImportError: FakeFleet needs" in run_with(site, LIGHT["dependencies"], "-c", program).stderr

    (site.parent / "test_users.py").write_text(USERS_TESTS)
    done = run_with(
        site, ["pytest", *LIGHT["optional-dependencies"]["testing"]], "-m", "pytest", "test_users.py"
    )
    assert "2 passed" in done.stdout, done.stdout + done.stderr


def test_the_two_builds_agree():
    assert (LIGHT["name"], LIGHT["version"]) == (FULL["name"], f"{FULL['version']}+client")
    assert set(LIGHT["dependencies"]) <= set(FULL["dependencies"])
    assert LIGHT["optional-dependencies"].items() <= FULL["optional-dependencies"].items()
    assert all(LIGHT[key] == FULL[key] for key in ("requires-python", "entry-points", "license"))
    assert (ROOT / "gateway_adapter/LICENSE").read_text() == (ROOT / "LICENSE").read_text()
