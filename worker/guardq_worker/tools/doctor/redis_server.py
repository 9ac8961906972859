"""Whether a Redis is set up to carry a fleet."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from redis import ResponseError

from guardq_worker.monitoring.observer import Observer
from guardq_worker.tools.doctor.finding import Finding

_OLDEST_MAJOR = 7
_NEARLY_FULL = 0.9


def check_server(observer: Observer) -> Iterator[Finding]:
    """Raises CannotObserve if it does not answer."""
    info: dict[str, Any] = {}
    snapshots = None
    # A gateway's user may ask for neither, and the observer only for the first.
    with observer.reading() as client, suppress(ResponseError):
        client.ping()
        info = client.info()
        snapshots = bool(client.config_get("save").get("save"))
    if not info:
        yield Finding("redis", "ok", f"{observer.address} answers.")
        yield Finding("redis", "skip", "This user may not read the server's settings. The observer may.")
        return
    version = f"Valkey {v}" if (v := info.get("valkey_version")) else f"Redis {info.get('redis_version')}"
    yield Finding("redis", "ok", f"{observer.address} answers. It is {version}.")
    yield from faults_in(info, snapshots=bool(info.get("rdb_saves")) if snapshots is None else snapshots)


def faults_in(info: dict[str, Any], *, snapshots: bool) -> Iterator[Finding]:
    if int(str(info.get("redis_version", _OLDEST_MAJOR)).partition(".")[0]) < _OLDEST_MAJOR:
        yield Finding("redis", "fail", "It is too old.", f"Use Redis or Valkey {_OLDEST_MAJOR} or later.")
    if info.get("cluster_enabled"):
        yield Finding("redis", "fail", "It is a cluster.", "Use a single server, or Sentinel.")
    if info.get("role") == "slave":
        fix = "Give the primary's address, or a redis+sentinel:// one."
        yield Finding("redis", "fail", "It is a replica, and takes no jobs.", fix)
    if snapshots or info.get("aof_enabled"):
        fix = 'Set `save ""` and `appendonly no` in its configuration.'
        yield Finding("redis", "warn", "It writes its data to disk, with any text in a queue.", fix)
    if limit := info.get("maxmemory"):
        if info.get("maxmemory_policy", "noeviction") != "noeviction":
            message = "When it is full it drops keys, so jobs and verdicts can be lost."
            yield Finding("redis", "warn", message, "Set `maxmemory-policy noeviction`.")
        if (used := info.get("used_memory", 0) / limit) >= _NEARLY_FULL:
            fix = "Raise `maxmemory`, or lower the workers' audit_length and score_cache_entries."
            yield Finding("redis", "fail" if used >= 1 else "warn", f"Its memory is {used:.0%} full.", fix)
