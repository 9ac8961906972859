import threading
from collections import Counter

import pytest

from guardq import Guard, Policy
from guardq.request import Request
from guardq.verdict import Reason
from guardq_worker.tools.evaluation import trial
from guardq_worker.tools.evaluation.rows import Row


class BusyFleet:
    """Refuses each text some times. A text is held until `together` of them have come."""

    def __init__(self, refusals=0, together=1):
        self.refusals, self.asked = refusals, Counter()
        self.in_hand, self.most_in_hand = set(), 0
        self.barrier = threading.Barrier(together, timeout=30)

    def check(self, guard, payload, **policy):
        text = payload["text"]
        self.asked[text] += 1
        self.in_hand.add(text)
        self.barrier.wait()
        self.most_in_hand = max(self.most_in_hand, len(self.in_hand))
        self.in_hand.remove(text)
        reason = Reason.OVERLOADED if self.asked[text] <= self.refusals else Reason.CLEAN
        return Request(id="test-request", guard=guard, payload=payload, policy=Policy()).unscored(reason, "")


def reasons(fleet, texts):
    rows = [Row("rows:1", "rows", Guard.WEB, False, text) for text in texts]
    return [outcome.verdict.reason for outcome in trial.run_trial(fleet, rows, None, None)]


@pytest.mark.parametrize(("refusals", "reason"), [(2, "clean"), (3, "overloaded")])
def test_a_row_that_a_busy_fleet_refuses_is_sent_again_but_not_for_ever(monkeypatch, refusals, reason):
    monkeypatch.setattr(trial, "_PAUSES_S", (0, 0))
    assert reasons(BusyFleet(refusals), ["one", "two"]) == [reason] * 2


def test_pages_go_two_at_a_time_so_that_none_waits_out_its_deadline():
    fleet = BusyFleet(together=2)
    assert reasons(fleet, [f"{number} " * 2000 for number in range(16)]) == ["clean"] * 16
    assert fleet.most_in_hand == 2
