"""The rights that an older ACL lacks. Without one, a worker loses that feature and keeps the rest."""

from collections.abc import Collection
from dataclasses import dataclass

from rq.command import PUBSUB_CHANNEL_TEMPLATE
from rq.suspension import WORKERS_SUSPENDED

from guardq.keys import Keys
from guardq.verdict import Guard
from guardq_worker.queue.broker import Broker, script


@dataclass(frozen=True)
class OptionalRight:
    feature: str
    rule: str  # what to add to the user's ACL
    commands: tuple[str, ...]  # only ever checked, never run
    guard: Guard | None = None  # the only one that needs it

    @property
    def complaint(self) -> str:
        return f"cannot {self.feature}, for lack of the right {self.rule}"


SUSPENSION = OptionalRight("obey `rq suspend`", f"%R~{WORKERS_SUSPENDED}", (f"EXISTS {WORKERS_SUSPENDED}",))
SHUTDOWN = OptionalRight(
    "obey RQ's shutdown command",
    f"(+subscribe &{PUBSUB_CHANNEL_TEMPLATE % '*'})",
    (f"SUBSCRIBE {PUBSUB_CHANNEL_TEMPLATE % 'x'}",),
)


def optional_rights(keys: Keys) -> list[OptionalRight]:
    memory = f"{keys.namespace}:flow:"
    return [
        SUSPENSION,
        SHUTDOWN,
        OptionalRight(
            "keep warnings and blocks apart", f"~{keys.flagged_audit}", (f"XADD {keys.flagged_audit} x x x",)
        ),
        OptionalRight(
            "remember conversations for the flow guard",
            f"~{memory}*",
            (f"HSET {memory}x a b c", f"HMGET {memory}x a", f"HGET {memory}x a", f"EXPIRE {memory}x x"),
            Guard.FLOW,
        ),
    ]


def missing_rights(broker: Broker, guards: Collection[Guard]) -> list[OptionalRight]:
    needed = [right for right in optional_rights(broker.keys) if right.guard in (None, *guards)]
    commands = [command for right in needed for command in right.commands]
    (refused,) = broker.send(script("refused", [], *commands))
    return [right for right in needed if any(command.encode() in refused for command in right.commands)]
