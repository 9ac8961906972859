import fakeredis
import pytest

from guardq import Client
from guardq_worker.queue.broker import Broker
from guardq_worker.queue.cache import RedisScoreCache
from guardq_worker.queue.keys import FleetKeys
from guardq_worker.queue.outbox import Outbox
from guardq_worker.settings import Settings
from tests.support.scripted import ScriptedDetector
from tests.support.waiting import wait_until
from tests.support.workers import threaded_worker


@pytest.fixture
def redis():
    return fakeredis.FakeRedis(server=fakeredis.FakeServer())


def times_scored(redis, detector, guard="channel", **settings):
    with threaded_worker(redis, detector, guards=[guard], **settings), Client(redis) as client:
        assert [client.check(guard, "a rare phrase score=0.25").score for _ in range(2)] == [0.25, 0.25]
    return len(detector.seen)


def test_workers_share_scores_only_for_the_same_model_and_surface(redis):
    assert times_scored(redis, ScriptedDetector()) == 1
    assert times_scored(redis, ScriptedDetector()) == 0
    assert times_scored(redis, ScriptedDetector("retrained")) == 1
    assert times_scored(redis, ScriptedDetector(), "web") == 1
    assert 0 < redis.ttl("guardq:cache:new") <= 86_400
    assert "rare" not in repr(redis.hgetall("guardq:cache:new"))


def test_the_cache_can_be_turned_off(redis):
    assert times_scored(redis, ScriptedDetector(), score_cache=False) == 2
    assert not redis.keys("*cache*")


def test_the_cache_keeps_two_generations_and_ignores_damage(redis):
    def new_process():
        broker = Broker(redis, FleetKeys())
        return RedisScoreCache(broker, Outbox(broker, 60), Settings(score_cache_entries=4))

    for generation in (b"a", b"b"):
        cache = new_process()
        cache.store({generation + b"1": 0.0, generation + b"2": 0.2})
        wait_until(lambda: redis.ttl("guardq:cache:new") > 0, "the scores to be written")
        cache.bound()
    redis.hset("guardq:cache:new", mapping={b"c1": "nan", b"c2": "words", b"c3": "0.3"})
    assert new_process().look_up([b"a1", b"b1", b"c1", b"c2", b"c3"]) == {b"b1": 0.0, b"c3": 0.3}
    assert redis.ttl("guardq:cache:old") > 0
