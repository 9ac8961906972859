"""A worker's leases, one for each guard. When one runs out, another worker adopts the jobs under it."""

import time
from collections.abc import Collection

from guardq.link import Command
from guardq.verdict import Guard
from guardq_worker.queue.broker import Broker, script

_LEASE_MS = 2500
_READ_THE_CLOCK_EVERY_S = 30.0


class Leases:
    """Leases are on Redis's clock. Between readings it is reckoned from ours, which spares three commands.

    The reckoning may renew a lease, but only a reading finds another worker dead.
    """

    def __init__(self, broker: Broker, guards: Collection[Guard], worker: str) -> None:
        self._broker = broker
        self._guards = guards
        self._names = [f"{guard}:{worker}" for guard in guards]
        self._reading: tuple[int, float, int] | None = None  # Redis's time, ours, and the broker's epoch

    def renew(self, *, look: bool) -> list[tuple[Guard, str]]:
        """Returns the dead workers of these guards. Without `look`, it may miss them."""
        reading, self._reading = self._reading, None
        if reading and self._renew_by_reckoning(*reading, look):
            self._reading = reading
            return []
        epoch = self._broker.epoch
        ((now, expired),) = self._broker.send(
            script("lease", [self._broker.keys.leases], _LEASE_MS, *self._names)
        )
        self._reading = (now, time.monotonic(), epoch)
        return self._of_our_guards(expired)

    def give_up(self) -> None:
        self._broker.send(("ZREM", self._broker.keys.leases, *self._names))

    def _renew_by_reckoning(self, redis_ms: int, read_at: float, epoch: int, look: bool) -> bool:
        age_s = time.monotonic() - read_at
        if age_s > _READ_THE_CLOCK_EVERY_S or epoch != self._broker.epoch:
            return False
        key, now = self._broker.keys.leases, redis_ms + round(age_s * 1000)
        commands: list[Command] = [
            ("ZADD", key, *(x for name in self._names for x in (now + _LEASE_MS, name)))
        ]
        if look:
            commands.append(("ZRANGEBYSCORE", key, "-inf", now))
        added, *expired = self._broker.timed(*commands)
        return added == 0 and all(isinstance(one, list) and not self._of_our_guards(one) for one in expired)

    def _of_our_guards(self, leases: list[bytes]) -> list[tuple[Guard, str]]:
        pairs = (lease.decode(errors="replace").partition(":")[::2] for lease in leases)
        return [(Guard(guard), worker) for guard, worker in pairs if guard in self._guards]
