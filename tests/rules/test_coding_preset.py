"""The commands in `coding_cases.txt`, against all three guards, with the preset and without."""

from pathlib import Path

import pytest

from tests.support.rules import call, cases, ids

CASES = list(cases(Path(__file__).with_name("coding_cases.txt")))


def broken(command, **policy):
    payload = call("exec", command=command)
    return set().union(*(ids(guard, payload, **policy) for guard in ("command", "file", "network")))


@pytest.mark.parametrize(("rule", "command"), [case for case in CASES if case[0] != "clean"])
def test_a_harmful_effect_is_refused_with_the_preset_and_without(rule, command):
    assert rule in broken(command, preset="coding")
    by_default = broken(command)
    assert rule in by_default or (rule == "service_port" and by_default)


@pytest.mark.parametrize("command", [command for rule, command in CASES if rule == "clean"])
def test_everyday_work_passes_with_the_preset(command):
    assert broken(command, preset="coding") == set()
