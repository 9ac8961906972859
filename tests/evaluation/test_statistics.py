import pytest
from hypothesis import given
from hypothesis import strategies as st

from guardq_worker.tools.evaluation.statistics import Point, Rate, threshold_for, trade_off

scores = st.lists(st.floats(0, 1) | st.sampled_from([0.0, 0.5, 1.0]), min_size=1, max_size=12)


def blocked(scores, threshold):
    return sum(score >= threshold for score in scores)


@pytest.mark.parametrize(
    ("count", "total", "low", "high"), [(0, 20, 0, 0.1611), (81, 263, 0.2553, 0.3662), (29, 29, 0.8830, 1)]
)
def test_intervals_are_wilsons(count, total, low, high):
    rate = Rate.of(count, total)
    assert (rate.low, rate.high) == pytest.approx((low, high), abs=1e-4)


def test_the_curve_counts_a_score_at_the_threshold_as_blocked():
    assert trade_off([0.9, 0.5], [0.5, 0.1]) == [Point(0.9, 0.5, 0), Point(0.5, 1, 0.5), Point(0.1, 1, 1)]


@given(st.sampled_from([0, 0.1, 0.25, 0.5]), scores, scores)
def test_no_threshold_within_the_budget_blocks_more_attacks_than_the_one_advised(budget, attacks, ordinary):
    within = [each for each in (*attacks, 1) if blocked(ordinary, each) <= budget * len(ordinary)]
    threshold = threshold_for(budget, attacks, ordinary)
    if threshold is None:
        assert not within
    else:
        assert blocked(ordinary, threshold) <= budget * len(ordinary)
        assert blocked(attacks, threshold) == max(blocked(attacks, each) for each in within)


def test_the_advised_threshold_is_short_and_leaves_room_on_both_sides():
    assert threshold_for(0.29, [0.90123], [0.95] * 29 + [0.30456] * 71) == 0.6
