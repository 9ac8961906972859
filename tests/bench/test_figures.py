import pytest

from guardq_worker.text.markup import page_texts
from guardq_worker.tools.bench.figures import Comparison, Run, Side, in_turns
from guardq_worker.tools.bench.texts import Texts


def test_a_side_reports_its_rate_and_the_percentiles_of_all_its_rounds():
    waits = [number / 1000 for number in range(100, 0, -1)]
    found = Side.by_rate("guardq", [Run(2, waits[:50]), Run(5, waits[50:])]).summary()
    assert (found["verdicts"], found["per_second"]) == (100, 17.5)
    assert [found[f"p{percent}_ms"] for percent in (50, 95, 99)] == pytest.approx([50, 95, 99])


@pytest.mark.parametrize(
    ("target", "figure", "met"),
    [
        ({"at_least": 2}, 2, True),
        ({"at_least": 2.1}, 2, False),
        ({"at_most": 1.9, "kind": "cost"}, 2, False),
        ({"at_most": 25, "kind": "count"}, 10, True),
        ({}, 2, None),
    ],
)
def test_the_figure_is_the_median_of_each_rounds_own_ratio(target, figure, met):
    found = Comparison("work", Side("a", "ms", [2, 10, 30]), Side("b", "ms", [1, 10, 10]), **target).summary()
    assert (found["figure"], found["met"]) == (figure, met)


def test_the_sides_take_turns_to_go_first():
    clock = iter(range(6))
    assert in_turns(3, lambda _: next(clock), lambda _: next(clock)) == [[0, 3, 4], [1, 2, 5]]


def test_bursts_have_the_same_lengths_and_share_no_text():
    texts = Texts()
    first, second = texts.chat(100), texts.chat(100)
    assert sorted(map(len, first)) == sorted(map(len, second))
    assert len({*first, *second}) == 200


@pytest.mark.parametrize(
    "page", ["<p>one</p><p>two</p>", "<div>one</div>", "one<script>'<p>two</p>'</script>", "one<!-- open"]
)
def test_an_edit_changes_what_is_scanned_and_keeps_the_rest(page):
    edited = page_texts(Texts().edited(page))[0]
    assert edited != page_texts(page)[0]
    assert "one" in edited.split()
