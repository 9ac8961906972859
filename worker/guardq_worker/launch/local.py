"""A whole fleet on this machine, for the length of one command."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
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
def local_fleet(settings: Settings, port: int | None = None) -> Iterator[LocalFleet]:
    """With a port, it is there for other programs. Without, it is private, and stops without lingering."""
    private = port is None
    with embedded_server(port, secrets.token_hex(16) if private else None) as url:
        settings = settings.model_copy(update={"redis_url": SecretStr(url), "redis_password": None})
        with Supervisor(settings, finish_jobs=not private) as supervisor:
            yield LocalFleet(url, supervisor)
