"""A question for a guard."""

from typing import Any

from pydantic import Field

from guardq.guards import MAX_NAME_CHARS as MAX_NAME_CHARS
from guardq.policy import Policy
from guardq.record import FORMAT_VERSION, Record
from guardq.verdict import Guard, Reason, Verdict, action_for

ID_PATTERN = r"^[A-Za-z0-9_-]{8,64}$"


class RuleFile(Record):
    path: str
    for_agent: bool = False  # adds to the base rules instead of replacing the defaults
    text: str | None = None  # None: there is no such file, or `error` says why it could not be read
    error: str | None = None


class Host(Record):
    """What only the gateway's machine knows, for the rule guards."""

    cwd: str = "/"
    home: str = "/"
    platform: str = "linux"
    rule_files: tuple[RuleFile, ...] = ()
    protected: tuple[str, ...] = ()  # files and folders that no tool may change
    # Of Redis and the gateway, which a preset keeps closed on the loopback.
    ports: tuple[int, ...] = Field(default=(), max_length=64, exclude_if=lambda ports: not ports)
    # Where the paths of an earlier verdict really lead. None on the first asking.
    links: dict[str, tuple[str, ...]] | None = None


class Memory(Record):
    """Where the `flow` guard keeps one conversation."""

    # Keys the hashes. The memory's address is a hash of it, so Redis alone tells nobody what they stand for.
    key: str = Field(pattern=r"^[0-9a-f]{64}$", repr=False)
    texts: int = Field(default=0, ge=0)  # how many it should hold by now. Fewer means that some were lost


class Request(Record):
    v: int = FORMAT_VERSION
    id: str = Field(pattern=ID_PATTERN)
    guard: Guard
    # Text, or a hook payload. Untyped so that pydantic neither copies it nor rejects a lone surrogate.
    payload: Any = Field(repr=False)
    policy: Policy = Policy()
    gateway: str = Field(default="", max_length=MAX_NAME_CHARS)
    agent_id: str | None = Field(default=None, max_length=MAX_NAME_CHARS)
    host: Host | None = None
    session_id: str | None = Field(default=None, max_length=MAX_NAME_CHARS)
    sender: str | None = Field(default=None, max_length=MAX_NAME_CHARS)  # channel:id
    channel: str | None = Field(default=None, max_length=MAX_NAME_CHARS)
    owner: bool = Field(default=False, strict=True)  # unknown is never the owner
    memory: Memory | None = None

    def unscored(self, reason: Reason, detail: str, **fields: Any) -> Verdict:
        """The verdict for anything but a score: a rule, a skip or a failure."""
        action = action_for(reason, fail_open=self.policy.fails_open_for(self.guard))
        return Verdict(id=self.id, guard=self.guard, action=action, reason=reason, detail=detail, **fields)
