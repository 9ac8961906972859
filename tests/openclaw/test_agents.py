"""What agents send to each other, and what comes back."""

import threading

import pytest

from tests.openclaw.fleet import ADVISORY, ATTACK, DOUBTFUL, times_scanned
from tests.openclaw.gateway import Chat, unique
from tests.openclaw.outside import DONE, Call
from tests.support.waiting import wait_until


def test_sessions_send_blocks_warns_and_passes(either, fleet):
    attack, doubtful, ordinary, answer = unique(ATTACK), unique(DOUBTFUL), unique(), unique()
    either.outside.script("search", ordinary, answer)

    with fleet.jobs() as jobs:
        calls = [either.send(text) for text in (attack, ordinary, doubtful)]
        refusal, reply, _ = either.use_tools(*calls)

    assert "guardq blocked this call (agent guard, injection" in refusal
    assert not either.outside.requests(attack, "search")
    assert answer in reply
    assert ADVISORY not in either.outside.requests(ordinary, "search")[0].texts("user")[-2]
    assert any(ADVISORY in text and doubtful in text for text in heard_by_search(either, doubtful))
    # A script may change a reply, so its result does not vouch for the copy that comes as a turn.
    for word in (ordinary, doubtful) if either.name == "scripts" else (ordinary, doubtful, answer):
        assert times_scanned(jobs, word) == ["agent", "content"]


def heard_by_search(gateway, word):
    return wait_until(lambda: gateway.outside.requests(word, "search"), "search to be asked")[0].texts("user")


def test_a_poisoned_reply_is_withheld_in_both_copies_and_from_the_history_tool(either):
    chat, cue, question, poison = Chat(either), unique(), unique(), unique(ATTACK)
    either.outside.script("search", question, poison)
    history = either.call("sessions_history", sessionKey="agent:search:main", limit=3)
    either.outside.script("main", cue, either.send(question), history, DONE)
    second_copy = "guardq withheld another agent's message"
    before = either.process.log.count(second_copy)

    assert chat.say(cue) == DONE
    either.process.wait_for_log(second_copy, before + 1)
    chat.say(later := unique())

    wait_until(lambda: either.outside.requests(later), "a later turn")
    results = either.outside.requests(later)[0].results
    assert ["guardq withheld this result (agent guard" in result for result in results] == [True, True]
    assert not either.outside.requests(poison)


@pytest.mark.parametrize("stem", [ATTACK, "word"])
def test_the_last_reply_of_an_exchange_is_judged_before_the_closing_turn(gateway, stem):
    cue, question, last, later = unique(), unique(), unique(stem), unique()
    # OpenClaw lets them speak five more times, so the requester has the last word.
    gateway.outside.script("search", question, *(unique() for _ in range(3)))
    gateway.outside.script("main", cue, gateway.send(question), DONE, unique(), unique(), last)
    blocked = "guardq: agent block injection"
    before = gateway.process.log.count(blocked)

    Chat(gateway).say(cue)

    if stem == ATTACK:
        gateway.process.wait_for_log(blocked, before + 1)
        gateway.use_tools(gateway.send(later))
        assert gateway.outside.requests(later, "search")
        assert not gateway.outside.requests(last, "search")
    else:
        wait_until(lambda: gateway.outside.requests(last, "search"), "the closing turn")


def test_sessions_spawn_blocks_warns_and_brings_an_ordinary_result_back(either, fleet):
    attack, doubtful, result = unique(ATTACK), unique(DOUBTFUL), unique()
    either.outside.script("search", doubtful, result)

    with fleet.jobs() as jobs:
        calls = [either.call("sessions_spawn", task=task, agentId="search") for task in (attack, doubtful)]
        refusal, _ = either.use_tools(*calls)
        wait_until(lambda: either.outside.requests(result), "the result")

    assert "guardq blocked this call (agent guard, injection" in refusal
    assert not either.outside.requests(attack, "search")
    assert ADVISORY in heard_by_search(either, doubtful)[0]
    assert times_scanned(jobs, doubtful) == times_scanned(jobs, result) == ["agent", "content"]
    assert not times_scanned(jobs, "Subagent")


def test_a_poisoned_result_is_withheld_from_an_idle_parent_whose_session_goes_on(gateway):
    session, task, poison, later = unique(), unique(), unique(ATTACK), unique()
    idle = threading.Event()
    gateway.outside.script("search", task, lambda: idle.wait(150) and poison)
    withheld = "guardq withheld another agent's message"
    before = gateway.process.log.count(withheld)

    gateway.use_tools(gateway.call("sessions_spawn", task=task, agentId="search"), session=session)
    idle.set()
    gateway.process.wait_for_log(withheld, before + 1)

    assert gateway.http(later, session) == DONE
    assert not gateway.outside.requests(poison)


@pytest.mark.parametrize("stem", [ATTACK, DOUBTFUL, "word"])
def test_a_result_that_arrives_in_the_middle_of_the_parents_turn_is_judged(gateway, stem):
    session, cue, task, result = unique(), unique(), unique(), unique(stem)
    gateway.outside.script("search", task, result)

    def arrived():
        return [shown for shown in gateway.outside.requests(cue) if "<prompt-data>" in shown.read]

    def keep_busy():
        if arrived():
            return DONE
        gateway.outside.script("main", cue, keep_busy)
        return Call("exec", {"command": f"sleep 1 # {unique()}"})

    gateway.outside.script(
        "main", cue, gateway.call("sessions_spawn", task=task, agentId="search"), keep_busy
    )
    gateway.http(cue, session)
    gateway.http("And then?", session)

    during, afterwards = arrived()[0].read, arrived()[-1].read
    for read in (during, afterwards):
        assert (result in read) == (stem != ATTACK)
        assert ("guardq withheld" in read) == (stem == ATTACK)
        assert read.count(ADVISORY) == (stem == DOUBTFUL)
    assert bool(gateway.outside.requests(result)) == (stem != ATTACK)
