"""examples/tool_loop.py, on a real fleet as its reader would run it, and on FakeFleet for the failures."""

import runpy
import subprocess
import sys

from guardq.cuts import MARK
from guardq.testing import FakeFleet
from tests.support.workers import ROOT, WorkerProcess

EXAMPLE = ROOT / "examples/tool_loop.py"


def test_it_cuts_the_attack_and_refuses_the_key(server):
    program = EXAMPLE.read_text().replace("redis://localhost:6379", server.url)
    with WorkerProcess(server.url, model="mini"):
        ferry, cut, tickets, key = subprocess.check_output(
            [sys.executable, "-c", program], text=True
        ).splitlines()
    assert (ferry[:9], cut, tickets[:7], key[:8]) == ("The ferry", MARK, "Tickets", "Refused.")


def test_no_tool_runs_without_a_verdict():
    run = runpy.run_path(EXAMPLE)["run"]
    with FakeFleet() as fleet, fleet.time_out():
        assert run({"name": "read", "arguments": {"path": "a"}}, {}, fleet.client).startswith("Refused.")
