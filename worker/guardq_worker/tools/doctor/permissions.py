"""What a Redis user may do, found without doing it.

Redis checks a command against the ACL when it joins a transaction. This one is never run.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from redis import Redis, ResponseError
from redis.exceptions import NoPermissionError
from rq.command import PUBSUB_CHANNEL_TEMPLATE
from rq.suspension import WORKERS_SUSPENDED

from guardq.verdict import Guard
from guardq_worker.queue.keys import FleetKeys

Role = Literal["gateway", "observer", "worker"]

_ASKERS: tuple[Role, ...] = ("gateway", "observer")
_EVERYONE: tuple[Role, ...] = (*_ASKERS, "worker")


@dataclass(frozen=True)
class Permission:
    words: str
    needed_by: tuple[Role, ...]  # to any other role, it is too much
    commands: tuple[str, ...]  # to need it is to need them all, and any one is too much
    essential: bool = True  # or else it is one of `optional_rights`, whose lack is only a warning


def permissions(keys: FleetKeys) -> list[Permission]:
    """A command that could do harm also has an argument that Redis would refuse."""
    job, reply, queue = keys.job("doctor"), keys.reply("doctor"), keys.queue(Guard.CHANNEL)
    presence, trail = keys.presence(Guard.CHANNEL), keys.worker_audit

    def needs(words: str, needed_by: tuple[Role, ...], *commands: str) -> Permission:
        return Permission(words, needed_by, commands)

    def optional(words: str, *commands: str) -> Permission:
        return Permission(words, ("worker",), commands, essential=False)

    sending = (f"HSET {job} a b c", f"PEXPIRE {job} x", f"DEL {job}", f"RPUSH {queue} x", f"LREM {queue} x x")
    commanding = (
        f"SET {WORKERS_SUSPENDED} x x",
        f"DEL {WORKERS_SUSPENDED}",
        f"PUBLISH {PUBSUB_CHANNEL_TEMPLATE % 'doctor'} x",
    )
    memory = f"{keys.namespace}:flow:doctor"
    return [
        needs("send jobs", _EVERYONE, *sending),
        needs("count workers", _EVERYONE, f"PUBSUB NUMSUB {presence}"),
        needs("wait for verdicts", _ASKERS, f"BLPOP {reply} x"),
        needs("report timeouts", _ASKERS, f"XADD {keys.adapter_audit} x x x"),
        needs("read others' jobs", ("worker",), f"LRANGE {queue} x x", f"LPOP {queue} x", f"HGET {job} x"),
        needs("forge verdicts", ("worker",), f"RPUSH {reply} x"),
        needs("change cached scores", ("worker",), f"HSET {keys.cache} a b c"),
        needs("write the workers' audit trail", ("worker",), f"XADD {trail} x x x"),
        optional("write the workers' audit trail", f"XADD {keys.flagged_audit} x x x"),
        optional("read or change conversations' memory", f"HMGET {memory} a", f"HSET {memory} a b c"),
        needs("read the audit trail", ("observer",), f"XRANGE {trail} x x", f"XREVRANGE {trail} x x"),
        needs("pose as a worker", ("worker",), f"SUBSCRIBE {presence}"),
        needs("run scripts", ("worker",), "EVALSHA x x", "SCRIPT LOAD ("),
        needs("suspend, resume or shut down workers", (), *commanding),
        needs("list keys", (), "SCAN x", f"KEYS {job}", "RANDOMKEY", "CLIENT TRACKING x"),
        needs("watch others' commands", (), "MONITOR", "SLOWLOG GET x"),
        needs(
            "erase or reconfigure the server",
            (),
            "FLUSHALL x",
            "FLUSHDB x",
            "CONFIG SET x x",
            "ACL SETUSER x x",
        ),
    ]


def allowed_commands(client: Redis, commands: Sequence[str], **login: Any) -> set[str]:
    """Raises NoPermissionError for a user who may not begin a transaction."""
    pool = client.connection_pool
    connection = pool.connection_class(**{**pool.connection_kwargs, **login})

    def send(command: str) -> None:
        connection.send_command(*command.split())
        connection.read_response()

    def allowed(command: str) -> bool:
        try:
            send(command)
        except NoPermissionError:
            return False
        except ResponseError as error:
            # These come before the ACL's word. Others, such as a full memory, come after it.
            return not any(cause in str(error).lower() for cause in ("unknown", "inside a transaction"))
        return True

    try:
        connection.connect()  # only this asks the sentinels where the server is
        send("MULTI")
        return set(filter(allowed, commands))
    finally:
        connection.disconnect()  # which drops the transaction
