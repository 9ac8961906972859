"""A whole fleet on this machine, for the length of one command."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field

from pydantic import SecretStr

from guardq_worker.launch.embedded import embedded_server
from guardq_worker.launch.supervisor import Supervisor
from guardq_worker.settings import Settings


@dataclass(frozen=True)
class LocalFleet:
    url: str = field(repr=False)
    supervisor: Supervisor


@contextmanager
def local_fleet(
    settings: Settings,
    port: int | None = None,
    *,
    route: Callable[[str], AbstractContextManager[str]] = nullcontext,
) -> Iterator[LocalFleet]:
    """With a port, it is there for other programs. Without, it is private, and stops without lingering.

    `route` turns the server's address into the one that the workers use.
    """
    private = port is None
    with embedded_server(port, secrets.token_hex(16) if private else None) as url, route(url) as workers_url:
        settings = settings.model_copy(update={"redis_url": SecretStr(workers_url), "redis_password": None})
        with Supervisor(settings, finish_jobs=not private) as supervisor:
            yield LocalFleet(url, supervisor)
