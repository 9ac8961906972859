"""A client for one command: on the user's fleet, or on one started for the run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from guardq import Client, Guard
from guardq_worker.errors import UsageError
from guardq_worker.launch.local import local_fleet
from guardq_worker.settings import Settings


def choose_fleet(settings: Settings, *, redis_flag: str | None, model_flag: str | None) -> Settings:
    """`--model` asks for a fleet of this run's own, even where a variable or guardq.toml names a Redis."""
    if redis_flag and model_flag:
        raise UsageError(
            "Give --model or --redis, not both: a running fleet's workers have their own detectors."
        )
    return settings.model_copy(update={"redis_url": None}) if model_flag else settings


@contextmanager
def fleet_address(settings: Settings, guards: Sequence[Guard]) -> Iterator[str]:
    if settings.redis_url:
        yield settings.address()
        return
    quiet = {} if "log_level" in settings.model_fields_set else {"log_level": "warning"}
    own = settings.model_copy(update={"guards": tuple(guards), "audit_length": 0, **quiet})
    with local_fleet(own) as fleet:
        yield fleet.url


@contextmanager
def fleet_client(settings: Settings, guards: Sequence[Guard]) -> Iterator[Client]:
    with fleet_address(settings, guards) as url, Client(url, namespace=settings.namespace) as client:
        yield client
