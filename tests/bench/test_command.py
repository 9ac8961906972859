"""`guardq bench` on a tiny model and little work. Only counts are asserted, never times."""

import json
import sys

import pytest

from guardq_worker.cli.bench import Row
from guardq_worker.tools.bench.rows import MEASURES
from tests.support.processes import run_guardq
from tests.support.workers import ROOT

TINY = ROOT / "tests/detectors/fixtures/tiny-deberta"
ON_MINI = ("redact", "mcp")  # these need a detector that can tell an attack from prose


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    env = {"GUARDQ_CACHE_DIR": str(tmp_path_factory.mktemp("cache"))}
    small = ["--model", TINY, "--page-model", TINY, "--rounds", 1, "--scale", 0.05]
    return lambda *arguments: run_guardq("bench", *small, *arguments, env=env)


@pytest.mark.timeout(600)
def test_every_row_runs_to_its_end_with_both_sides_measured(bench):
    left_out = {*ON_MINI, "detectors", "poly-memory", *(() if sys.platform == "linux" else ["memory"])}
    rows = [row for row in Row if row not in left_out]
    done = bench("--json", *rows)
    assert done.returncode == 0, done.stderr
    found = [json.loads(line) for line in done.stdout.splitlines()]
    assert {one["row"] for one in found} == set(rows)
    assert MEASURES.keys() == set(Row)
    assert all(one["ours"]["value"] > 0 < one["baseline"]["value"] for one in found)
    burst = found[0]
    assert burst["ours"]["verdicts"] == burst["baseline"]["verdicts"] == 5


def test_the_rows_that_cut_run_on_mini():
    done = run_guardq("bench", *ON_MINI, "--model", "mini", "--rounds", 1, "--scale", 0.1, "--json")
    assert done.returncode == 0, done.stderr
    assert [json.loads(line)["row"] for line in done.stdout.splitlines()] == ["redact", "redact", "mcp"]


def test_a_saved_page_is_measured_in_its_own_encoding(bench, tmp_path):
    page = tmp_path / "PAGE.HTML"
    page.write_text("<p>Café au lait</p>", encoding="utf-16")
    done = bench("page", "--page", page)
    assert done.returncode == 0, done.stderr
    assert "A page of 12 characters" in done.stdout
    assert done.stdout.count("verdicts/s") == done.stdout.count("p99") == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--model", "mini+openrouter"], "takes local models"),
        (["--page", "absent.html"], "No such file"),
        (["--page", "/dev/null"], "no text to scan"),
        (["burst", "--model", "debarta"], "no model or folder"),
    ],
)
def test_wrong_input_is_named(bench, arguments, cause):
    done = bench(*arguments)
    assert done.returncode != 0
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
