import json

import pytest

from guardq import Client
from guardq_worker.launch.embedded import free_port
from tests.support.audit_trail import ADAPTERS, WORKERS, GuardedRedis, write_entry, write_failure
from tests.support.processes import GUARDQ, Process
from tests.support.workers import WorkerProcess, threaded_worker


@pytest.fixture(scope="module")
def fleet():
    """A worker on two guards, after six verdicts and a call that no worker serves."""
    with GuardedRedis() as server, threaded_worker(server.redis, guards=["channel", "web"]):
        with Client(server.url, gateway="east") as east, Client(server.url, gateway="west") as west:
            server.verdicts = [
                east.check("channel", "a private matter score=0.10"),
                east.check("channel", "a private matter score=0.50", agent_id="main"),
                east.check("channel", "a private matter score=0.70"),
                west.check("channel", "a private matter score=0.85", mode="monitor"),
                west.check("channel", "a private matter score=0.99"),
                west.check("web", "a private matter score=0.30"),
                west.check("agent", "a private matter", timeout_ms=2000),
            ]
        server.observer = server.url_of("observer")
        yield server


def json_lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_status_shows_workers_detectors_counts_and_cost(fleet, guardq):
    fleet.redis.hset("guardq:totals", "openrouter_usd", 1.25)
    fleet.redis.rpush("rq:queue:guardq:file", "one", "two")
    status = json.loads(guardq("status", "--json", "--redis", fleet.observer).stdout)
    channel, agent = status["guards"]["channel"], status["guards"]["agent"]
    assert (channel["workers"], channel["detectors"]) == (1, ["scripted"])
    assert [channel[key] for key in ("pass", "warn", "block", "failed", "wouldBlock")] == [1, 2, 2, 0, 1]
    assert channel["perSecond"] == pytest.approx(5 / 300, abs=0.001)
    assert 0 < channel["p50Ms"] <= channel["p95Ms"]
    assert (agent["workers"], agent["failures"]) == (0, {"no_worker": 1})
    assert (status["guards"]["file"]["queued"], status["openrouterUsd"]) == (2, 1.25)

    table = guardq("status", "--redis", fleet.observer)
    row = next(line for line in table.stdout.splitlines() if line.startswith("channel"))
    assert row.split()[:9] == ["channel", "scripted", "1", "0", "0.017", "1", "2", "2", "0"]
    assert "1 no_worker" in table.stdout
    assert "$1.2500" in table.stdout
    assert (table.returncode, "secret-of" in table.stdout) == (0, False)


def test_rates_go_by_what_a_trimmed_trail_still_covers(server, observer, guardq):
    now_ms = int(observer.now() * 1000)
    for seconds_ago in range(200, 0, -1):
        write_entry(server.redis, at=f"{now_ms - seconds_ago * 1000}-0")
    server.redis.xtrim(WORKERS, 100, approximate=False)
    status = json.loads(guardq("status", "--json", "--redis", server.url).stdout)
    assert 100 <= status["windowSeconds"] < 200
    assert status["guards"]["channel"]["perSecond"] == pytest.approx(100 / status["windowSeconds"], abs=0.001)


def test_a_killed_worker_is_not_counted_while_its_entry_lingers(server, guardq):
    with WorkerProcess(server.url, "--guard", "channel"):
        assert guardq("status", "--redis", server.url).returncode == 0
    for key in server.redis.smembers("rq:workers"):
        assert server.redis.persist(key)
    done = guardq("status", "--json", "--redis", server.url)
    assert (done.returncode, json.loads(done.stdout)["guards"]["channel"]["workers"]) == (3, 0)
    assert "No worker" in done.stderr


@pytest.mark.parametrize("command", ["status", "tail"])
def test_a_user_who_may_not_read_and_a_missing_redis_are_each_named(fleet, guardq, command):
    refused = guardq(command, "--redis", fleet.url_of("gateway"))
    assert (refused.returncode, "`observer`" in refused.stderr) == (3, True)
    missing = guardq(command, "--redis", f"redis://me:hunter2@127.0.0.1:{free_port()}")
    assert (missing.returncode, "guardq up" in missing.stderr) == (3, True)
    assert "secret-of" not in refused.stderr
    assert "hunter2" not in missing.stderr


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", [0, 1, 2, 3, 4, 5, 6]),
        ("-n 2", [5, 6]),
        ("--guard web --guard agent", [5, 6]),
        ("--action block --gateway west --guard channel", [3, 4]),
        ("--failed", [6]),
        ("--reason injection -n 1", [4]),
        ("--agent main", [1]),
        ("--min-score 0.7 --since 1h", [2, 3, 4]),
    ],
)
def test_tail_filters(fleet, guardq, flags, expected):
    done = guardq("tail", "--no-follow", "--json", "--redis", fleet.observer, *flags.split())
    assert [line["id"] for line in json_lines(done)] == [fleet.verdicts[at].id for at in expected]
    assert "private" not in done.stdout


@pytest.mark.parametrize("form", ["{id}", "{id:.8}", "This message was blocked (guardq {id})."])
def test_a_verdict_is_explained_from_its_id_its_start_or_its_notice(fleet, guardq, form):
    verdict = fleet.verdicts[3]
    shown = guardq("tail", form.format(id=verdict.id), "--redis", fleet.observer).stdout
    for fact in (verdict.id, "0.8500", "block at 0.8", "monitor mode", "west", "characters 0 to 27"):
        assert fact in shown


def test_an_unknown_id_exits_1_and_an_ambiguous_one_lists_the_candidates(server, guardq):
    for ending in "12":
        write_entry(server.redis, id=f"abcdef0{ending}")
    assert guardq("tail", "ffff", "--redis", server.url).returncode == 1
    both = guardq("tail", "abcdef", "--redis", server.url)
    assert "2 ids" in both.stderr
    assert [line.split()[2] for line in both.stdout.splitlines()[1:]] == ["abcdef01", "abcdef02"]


def test_what_if_names_the_verdicts_that_another_threshold_changes(fleet, guardq):
    flags = ("--what-if", 0.7, "--what-if", 0.9, "--guard", "channel", "--redis", fleet.observer)
    lower, higher = json_lines(guardq("tail", "--json", *flags))
    assert (lower["scored"], lower["blocked"], lower["wouldBlock"], lower["freed"]) == (5, 2, 3, [])
    assert lower["newlyBlocked"] == [fleet.verdicts[2].id]
    assert (higher["wouldBlock"], higher["freed"]) == (1, [fleet.verdicts[3].id])
    table = guardq("tail", *flags).stdout
    assert table.splitlines()[1].split() == ["channel", "scripted", "0.7", "5", "2", "3", "1", "0"]
    assert fleet.verdicts[3].id[:12] in table


def test_a_gateways_words_cannot_drive_the_terminal_or_add_a_line(server, guardq):
    nasty = "\x1b[2J\x9b\u202e\nforged [bold]line[/]"
    write_failure(server.redis, id="\x1b[1m", detail=nasty, entry={"gateway": nasty, "agentId": nasty})
    for flags, lines in ((["--no-follow"], 3), (["--no-follow", "--json"], 1), (["\x1b"], 9)):
        shown = guardq("tail", "--redis", server.url, *flags).stdout.splitlines()
        assert (len(shown), all(map(str.isprintable, shown))) == (lines, True)
        assert "[bold]line[/]" in "".join(shown)


def test_tail_follows_across_a_restart_of_redis(server):
    before = write_entry(server.redis)
    with Process([*GUARDQ, "tail", "--json", "--redis", server.url]) as tail:
        tail.wait_for_log(before)
        server.process.close()
        tail.wait_for_log("Waiting for it")
        server.start()
        server.redis.connection_pool.disconnect()
        tail.wait_for_log(write_failure(server.redis))
        assert tail.log.count(before) == 1


def test_tail_shows_and_filters_by_who_wrote_and_which_rule_it_was(server, guardq):
    context = {
        "sessionId": "s1",
        "sender": "irc:a host=b\x1b",
        "channel": "irc",
        "tool": "exec",
        "host": "a.org",
    }
    breaches = [{"rule": "first"}, {"rule": "second"}]
    block = write_entry(server.redis, action="block", reason="rule", breaches=breaches, entry=context)
    write_entry(server.redis)

    def tail(*flags):
        return guardq("tail", "--no-follow", "--redis", server.url, *flags)

    filters = {"--session": "s1", "--sender": context["sender"], "--channel": "irc", "--tool": "Exec"}
    for flag in (filters | {"--host": "A.org", "--rule": "second"}).items():
        (line,) = json_lines(tail("--json", *flag))
        assert line.items() >= (context | {"id": block, "rules": ["first", "second"]}).items()
    shown = 'session=s1 sender="irc:a host=b\\u001b" channel=irc tool=exec host=a.org rule=first rule=second'
    assert shown in tail().stdout
    explained = tail(block).stdout
    assert all(fact in explained for fact in (r"irc:a host=b\x1b", "first, second", f"guardq allow {block}"))


def test_the_owners_answer_stands_beside_its_verdict_and_is_no_second_block(server, guardq):
    asked = {"guard": "command", "action": "block", "reason": "rule", "ask": True}
    block = write_entry(server.redis, **asked)
    write_entry(server.redis, ADAPTERS, id=block, entry={"answer": "allow-once"}, **asked)
    where = ("--redis", server.url)
    assert "answer      allow-once" in guardq("tail", block, *where).stdout
    for flags, answers in (("--action block", [None]), ("--answers", ["allow-once"])):
        lines = json_lines(guardq("tail", "--no-follow", "--json", *where, *flags.split()))
        assert [line["answer"] for line in lines] == answers
    row = json.loads(guardq("status", "--json", *where).stdout)["guards"]["command"]
    assert (row["verdicts"], row["block"], row["answers"]) == (1, 1, {"allow-once": 1})


def test_a_full_redis_can_still_be_read(server, guardq):
    block = write_entry(server.redis)
    server.redis.config_set("maxmemory", 1)
    assert guardq("tail", block, "--redis", server.url).returncode == 0


def test_the_command_that_tail_gives_allows_the_verdict(server, guardq, tmp_path):
    policy = tmp_path / "policy.toml"
    policy.write_text("")
    with threaded_worker(server.redis, guards=["web"], policy_file=policy), Client(server.url) as client:
        block = client.check("web", {"text": "A false alarm score=0.90"})
    last_line = guardq("tail", block.id, "--redis", server.url).stdout.splitlines()[-1]
    command = last_line.removeprefix("to allow").split()[1:]
    assert guardq(*command, "--redis", server.url, "--policy-file", policy).returncode == 0
    assert block.id in policy.read_text()
