"""Whether a Redis user may do all that its role needs, and no more."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from redis.exceptions import AuthenticationError, NoPermissionError
from redis.sentinel import SentinelConnectionPool
from rq.worker_registration import WORKERS_BY_QUEUE_KEY

from guardq.verdict import Guard
from guardq_worker.http.access import is_loopback
from guardq_worker.monitoring.observer import Observer
from guardq_worker.queue.keys import WORKER_MISSING_RIGHTS_FIELD
from guardq_worker.queue.rights import OptionalRight, optional_rights
from guardq_worker.tools.doctor.finding import Finding
from guardq_worker.tools.doctor.permissions import Permission, Role, allowed_commands, permissions

_USE_THE_ACL = "Give it the rules that compose/redis/acl.sh prints for this namespace (docs/deploy.md)."


@dataclass(frozen=True)
class _Rights:
    observer: Observer
    allowed: set[str]

    def lacks(self, role: Role) -> list[str]:
        needed = (
            permission
            for permission in permissions(self.observer.keys)
            if role in permission.needed_by and permission.essential
        )
        return [permission.words for permission in needed if not self.allowed.issuperset(permission.commands)]

    def exceeds(self, role: Role) -> list[str]:
        unneeded = (
            permission for permission in permissions(self.observer.keys) if role not in permission.needed_by
        )
        granted = (one.words for one in unneeded if not self.allowed.isdisjoint(one.commands))
        return list(dict.fromkeys(granted))


def role_of(observer: Observer) -> Role | None:
    """By the names that the shipped ACL gives its users."""
    name = (_login(observer).get("username") or "").partition("-")[0]
    roles: tuple[Role, ...] = ("gateway", "observer", "worker")
    return next((role for role in roles if role == name), None)


def check_rights(observer: Observer, role: Role | None) -> Iterator[Finding]:
    login = _login(observer)
    has_login = bool(login.get("username") or login.get("password"))
    rights = _ask(observer)
    stranger = _ask(observer, username=None, password=None) if has_login else rights
    local = _is_local(observer)
    if opened := stranger.exceeds("gateway"):
        who = "any program on this machine" if local else "anyone who can reach it"
        fix = "Unless this machine is yours alone, turn" if local else "Turn"
        yield Finding(
            "acl",
            "warn" if local else "fail",
            f"Redis asks for no password, so {who} can {_listed(opened, most=2)}.",
            f"{fix} the default user off, and use those of compose/redis/acl.sh (docs/deploy.md).",
        )
    if has_login or not opened:
        yield from _against_role(rights, login.get("username") or "default", role)
    yield from _missing_from_workers(rights, role)
    if role == "gateway" and not local and not observer.address.startswith("rediss"):
        message = "Texts and the password cross the network unencrypted."
        yield Finding("acl", "warn", message, "Use a rediss:// address (docs/deploy.md).")


def _against_role(rights: _Rights, user: str, role: Role | None) -> Iterator[Finding]:
    held_to = role or "gateway"
    lacks, exceeds = rights.lacks(held_to), rights.exceeds(held_to)
    if lacks:
        namespace = rights.observer.keys.namespace
        message = f"The user {user} may not {_listed(lacks, 'or')} in the namespace {namespace}."
        yield Finding("acl", "fail", message, f"Check the namespace and the user. {_USE_THE_ACL}")
    if exceeds and role == "gateway":
        message = f"A gateway's credentials can do too much: the user {user} can {_listed(exceeds)}."
        yield Finding("acl", "fail", message, f"Gateways need a user of their own. {_USE_THE_ACL}")
    elif exceeds:
        fix = _USE_THE_ACL if role else "Never give these credentials to a gateway."
        yield Finding("acl", "warn", f"The user {user} can also {_listed(exceeds)}.", fix)
    elif not lacks:
        yield Finding("acl", "ok", f"The user {user} has the {held_to}'s rights, and none of the others.")


def _missing_from_workers(rights: _Rights, role: Role | None) -> Iterator[Finding]:
    """Asked of Redis with a worker's credentials, and of the workers' own entries with any others."""
    reported = set() if role == "worker" else _reported_missing(rights.observer)
    for right in optional_rights(rights.observer.keys):
        if right.rule in reported or (role == "worker" and not rights.allowed.issuperset(right.commands)):
            fix = f"Add {right.rule} to their Redis user, as compose/redis/acl.sh does (docs/deploy.md)."
            yield Finding("acl", "warn", f"Workers {right.complaint}.", fix)


def _reported_missing(observer: Observer) -> set[str]:
    rules: set[str] = set()
    with observer.reading() as client, suppress(NoPermissionError):
        registries = (WORKERS_BY_QUEUE_KEY % observer.keys.queue_name(guard) for guard in Guard)
        for worker in {key for registry in registries for key in client.smembers(registry)}:
            if isinstance(listed := client.hmget(worker, [WORKER_MISSING_RIGHTS_FIELD])[0], bytes):
                rules.update(listed.decode(errors="replace").splitlines())
    return rules


def _ask(observer: Observer, **login: None) -> _Rights:
    asked: list[Permission | OptionalRight] = [*permissions(observer.keys), *optional_rights(observer.keys)]
    commands = list(dict.fromkeys(command for one in asked for command in one.commands))
    with observer.reading() as client:
        try:
            return _Rights(observer, allowed_commands(client, commands, **login))
        except (AuthenticationError, NoPermissionError):
            return _Rights(observer, set())


def _is_local(observer: Observer) -> bool:
    with observer.reading() as client:
        if isinstance(pool := client.connection_pool, SentinelConnectionPool):
            return is_loopback(pool.get_master_address()[0])  # type: ignore[no-untyped-call]
    login = _login(observer)
    return "path" in login or is_loopback(login.get("host", "localhost"))


def _login(observer: Observer) -> dict[str, Any]:
    return observer.redis.connection_pool.connection_kwargs


def _listed(phrases: list[str], joiner: str = "and", *, most: int | None = None) -> str:
    *first, last = [*phrases[:most], "more"] if most and len(phrases) > most else phrases
    return f"{', '.join(first)} {joiner} {last}" if first else last
