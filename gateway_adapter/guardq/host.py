"""What the rule guards need to know of this machine, which the worker cannot see."""

import errno
import math
import os
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from guardq.globbing import WHOLE_TREE, Globber, TooMany, is_glob
from guardq.policy import Policy
from guardq.request import Host
from guardq.rule_file import read_rule_file
from guardq.verdict import Guard

_PACKAGE = str(Path(__file__).parent)
_MAX_LINK_HOPS = 40


def describe_host(guard: Guard, policy: Policy, agent_id: str | None, cwd: str | None) -> Host:
    """A relative `configPath` starts at this process's folder, never at the agent's."""
    base = _absolute(policy.config_path) if policy.config_path else None
    overrides = {
        agent: _absolute(path)
        for agent, override in policy.agent_overrides.items()
        if isinstance(override, dict) and isinstance(path := override.get("configPath"), str) and path
    }
    rule_files = [read_rule_file(base, for_agent=False)] if base else []
    if agent_id in overrides:
        rule_files.append(read_rule_file(overrides[agent_id], for_agent=True))
    protected = [_PACKAGE, _real_package()] if guard is Guard.FILE else []
    fleet = os.environ.get("GUARDQ_POLICY_FILE")
    fleet_files = [_absolute(fleet), _absolute(fleet) + ".key"] if fleet else []
    for path in filter(None, (base, *overrides.values(), *fleet_files)):
        protected += [path, _real(path)]
    return Host(
        cwd=_absolute(cwd or "."),
        home=_absolute("~"),
        platform=sys.platform,
        rule_files=tuple(rule_files),
        protected=tuple(dict.fromkeys(protected)),
    )


def follow_links(paths: Iterable[str], deadline: float = math.inf) -> dict[str, tuple[str, ...]]:
    """All that each glob or link stands for.

    A path maps to nothing, which blocks, if it has too much to list or `time.monotonic` passes the deadline.
    """
    globber = Globber(deadline)
    links: dict[str, tuple[str, ...]] = {}
    for path in paths:
        try:
            matches = globber.expand(path) if is_glob(path) else []
            followed = [] if path.endswith(WHOLE_TREE) else [path, *matches]
            found = dict.fromkeys([*matches, *(_real(each, deadline) for each in followed)])
        except TooMany:
            links[path] = ()
            continue
        found.pop(os.path.normpath(path), None)
        if found:
            links[path] = tuple(found)
    return links


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(path))  # noqa: PTH100, PTH111 (several times quicker)


def _real(path: str, deadline: float = math.inf) -> str:
    """As the system would resolve it, also for a file that a write would create. Raises TooMany.

    `os.path.realpath` has no deadline, and goes on asking about each name below one that is not there.
    """
    if time.monotonic() > deadline:
        raise TooMany
    if os.name == "nt":
        with suppress(OSError, ValueError):
            return os.path.realpath(path)
        return os.path.normpath(path)
    reached: list[str] = []
    ahead, hops, absent = (
        path.split("/")[::-1],
        0,
        0,
    )  # `absent` counts the last names reached that are not there
    while ahead:
        name = ahead.pop()
        if name == "..":
            del reached[-1:]
            absent = max(0, absent - 1)
        elif name not in ("", "."):
            reached.append(name)
            if absent or hops > _MAX_LINK_HOPS:
                absent += 1
                continue
            if time.monotonic() > deadline:
                raise TooMany
            try:
                target = os.readlink("/" + "/".join(reached))  # noqa: PTH115 (several times quicker)
            except (OSError, ValueError) as error:
                absent = int(getattr(error, "errno", None) != errno.EINVAL)  # which means that it is no link
                continue
            hops += 1
            del reached[0 if target.startswith("/") else -1 :]
            ahead += target.split("/")[::-1]
    return "/" + "/".join(reached)


@lru_cache(maxsize=1)
def _real_package() -> str:
    return _real(_PACKAGE)
