import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from guardq.call import new_id
from guardq_worker.monitoring.events import read_event
from guardq_worker.monitoring.lookup import find_events
from guardq_worker.monitoring.observer import Observer
from guardq_worker.monitoring.tally import Tally
from guardq_worker.monitoring.trail import Trail
from guardq_worker.settings import Settings
from tests.support.audit_trail import ADAPTERS, FLAGGED, WORKERS, write_entry, write_failure


def ids(events):
    return [event.verdict.id for event in events]


def event_of(source="worker", entry=None, **verdict):
    verdict = {"id": "a" * 32, "guard": "channel", "action": "pass", "reason": "clean", **verdict}
    return read_event(json.dumps({"verdict": verdict, **(entry or {})}).encode(), 1.0, source)


def test_both_streams_come_in_time_order_and_no_entry_comes_twice(server, observer):
    redis = server.redis
    past = [
        write_entry(redis, at="1000-0"),
        write_failure(redis, at="2000-0"),
        write_entry(redis, at="3000-0"),
    ]
    trail = Trail(observer)
    later = [write_failure(redis, at="4000-0"), write_entry(redis, at="5000-0")]
    assert ids(trail.earlier()) == past[::-1]
    assert ids(trail.earlier(since=2)) == past[:0:-1]
    assert ids(trail.poll()) == later
    assert trail.poll() == []


def test_a_trail_longer_than_a_page_is_read_whole(server, observer):
    follower = Trail(observer)
    with server.redis.pipeline() as pipeline:
        written = [write_entry(pipeline) for _ in range(2500)]
        pipeline.execute()
    assert ids(Trail(observer).earlier()) == written[::-1]
    assert ids(follower.poll()) == written
    assert follower.missed == 0


def test_entries_trimmed_before_a_poll_are_counted(server, observer):
    write_entry(server.redis)
    trail = Trail(observer)
    for _ in range(30):
        write_entry(server.redis)
    server.redis.xtrim(WORKERS, 10, approximate=False)
    assert (len(trail.poll()), trail.missed) == (10, 20)
    server.redis.flushall()
    write_entry(server.redis, at=f"{int(observer.now() * 1000) + 1}-0")
    assert (len(trail.poll()), trail.missed) == (1, 20)


@pytest.mark.parametrize(
    "fields",
    [{"entry": "{"}, {"entry": b"\xff"}, {"entry": "[" * 9000}, {"entry": "x" * 2_000_000}, {"other": "1"}],
    ids=["cut", "bytes", "deep", "huge", "no field"],
)
def test_a_malformed_entry_is_counted_and_hides_no_other(server, observer, fields):
    server.redis.xadd(ADAPTERS, fields)
    good = write_failure(server.redis)
    trail = Trail(observer)
    assert (ids(trail.earlier()), trail.unreadable) == ([good], 1)


def test_a_gateway_can_report_only_a_failure():
    assert event_of("adapter", score=0.1) is None
    claims = {"score": 0.9, "detector": "mini", "detail": "x" * 9000, "ms": -5}
    event = event_of("adapter", {"excerpt": "trust me", "gateway": "g" * 9000}, reason="timeout", **claims)
    assert (event.verdict.score, event.verdict.detector, event.entry.excerpt) == (None, None, None)
    assert (len(event.verdict.detail), len(event.entry.gateway), event.verdict.ms) == (300, 200, 0)


def test_a_ruined_adapter_stream_does_not_hide_the_workers(server, observer):
    server.redis.hset(ADAPTERS, "not", "a stream")
    verdict = write_entry(server.redis)
    assert ids(Trail(observer).earlier()) == [verdict]


def test_an_entry_dated_in_the_future_is_in_no_window_and_does_not_stop_following(server, observer):
    trail = Trail(observer)
    forged = write_failure(server.redis, at=f"{2**64 - 1}-{2**64 - 1}")
    (event,) = trail.poll()
    assert (event.verdict.id, event.at) == (forged, trail.now)
    assert trail.poll() == list(Trail(observer).earlier(since=0)) == []
    server.redis.delete(ADAPTERS)
    honest = write_failure(server.redis)
    assert ids(trail.poll()) == [honest]


@given(st.lists(st.integers(1, 99), min_size=1, max_size=40), st.sampled_from([50, 95, 99]))
def test_percentiles_are_nearest_rank(times, percent):
    halves = Tally(), Tally()
    for at, ms in enumerate(times):
        halves[at % 2].add(event_of(ms=ms))
    assert (
        Tally.merged(halves).percentile_ms(percent)
        == sorted(times)[math.ceil(len(times) * percent / 100) - 1]
    )


def test_a_score_on_a_threshold_falls_in_the_bin_that_begins_there():
    tally = Tally()
    for step in range(101):
        tally.add(event_of(score=step / 100))
    assert tally.scores == dict.fromkeys(range(101), 1)


def write_block(redis, streams=(WORKERS, FLAGGED), **fields):
    block = {"id": new_id(), "action": "block", "reason": "injection", **fields}
    for stream in streams:
        write_entry(redis, stream, **block)
    return block["id"]


def test_a_block_comes_once_and_outlives_the_passes_that_push_it_out(server, observer):
    redis, follower = server.redis, Trail(observer)
    pushed_out = write_block(redis, at="1000-0")
    write_entry(redis, at="2000-0")
    in_both = write_block(redis, at="3000-0")
    from_an_old_worker = write_block(redis, [WORKERS], at="4000-0")
    redis.xtrim(WORKERS, 2, approximate=False)
    assert ids(Trail(observer).earlier()) == [from_an_old_worker, in_both, pushed_out]
    assert (ids(follower.poll()), follower.missed) == ([pushed_out, in_both, from_an_old_worker], 1)


def test_a_block_whose_copy_comes_in_the_next_poll_comes_once(server, observer):
    trail = Trail(observer)
    block = write_block(server.redis, [WORKERS])
    assert ids(trail.poll()) == [block]
    write_block(server.redis, [FLAGGED], id=block)
    assert trail.poll() == []


def test_an_id_that_was_used_twice_is_found_twice_even_with_the_same_entry(server, observer):
    block = write_block(server.redis, at="1000-0")
    write_block(server.redis, id=block, at="2000-0")
    write_failure(server.redis, id=block, at="3000-0")
    write_block(server.redis, detail=block)
    assert [event.source for event in find_events(observer, block[:12])] == ["worker", "worker", "adapter"]


def test_an_acl_without_the_flagged_stream_leaves_the_others_readable(server):
    rights = ("on", ">pw", "+@all", f"~{WORKERS}", f"~{ADAPTERS}")
    server.redis.execute_command("ACL", "SETUSER", "narrow", *rights)
    block = write_block(server.redis)
    narrow = Observer(Settings(redis_url=f"redis://narrow:pw@127.0.0.1:{server.port}"))
    assert ids(Trail(narrow).earlier()) == [block]
