"""A connection that only reads, and what its failures mean to an operator."""

from collections.abc import Iterator
from contextlib import contextmanager

import redis

from guardq.address import connect, redacted
from guardq.faults import fault_from
from guardq.verdict import Reason
from guardq_worker.errors import SetupError
from guardq_worker.queue.keys import FleetKeys
from guardq_worker.settings import Settings


class CannotObserve(SetupError):
    def __init__(self, cause: str, fix: str, *, may_heal: bool = False) -> None:
        super().__init__(f"{cause} {fix}")
        self.cause, self.fix, self.may_heal = cause, fix, may_heal


class MayNotRead(CannotObserve):
    """Redis answers, and its ACL refuses."""


class Observer:
    def __init__(self, settings: Settings) -> None:
        self.redis = connect(settings.address())
        self.keys = FleetKeys(settings.namespace)
        self.address = redacted(settings.address())

    def now(self) -> float:
        """By Redis's clock, which also dates the trail."""
        with self.reading() as client:
            seconds, microseconds = client.time()
        return float(seconds + microseconds / 1e6)

    @contextmanager
    def reading(self) -> Iterator[redis.Redis]:
        try:
            yield self.redis
        except redis.exceptions.NoPermissionError:
            raise MayNotRead(
                f"This user of {self.address} may not read the fleet's state.",
                "Connect as the `observer` user; docs/observing.md lists the rights that it needs.",
            ) from None
        except (redis.RedisError, OSError) as error:
            fault = fault_from(error)
            if fault.reason is Reason.TIMEOUT:
                fix = "Check that it is not stuck, and the network on the way to it."
            elif fault.reason is Reason.OVERLOADED:
                fix = "Give it more memory or more clients (maxmemory, maxclients)."
            elif fault.may_heal:
                fix = "Start it (`guardq up` brings one), or check the address."
            else:
                fix = "Check the address, with its user, password and certificates."
            cause = f"Cannot use {self.address}. {fault.detail}"
            raise CannotObserve(
                cause, fix, may_heal=fault.may_heal or fault.reason is Reason.OVERLOADED
            ) from None
