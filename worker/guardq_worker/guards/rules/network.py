"""The `network` guard: where tools may connect, and what they may send."""

import re
from collections.abc import Iterator

from guardq.request import Request
from guardq.verdict import Reason
from guardq_worker.guards.addresses import Resolver, system_resolver
from guardq_worker.guards.base import Pending, Ruling
from guardq_worker.guards.rules import calls
from guardq_worker.guards.rules.blocked_patterns import blocked_pattern
from guardq_worker.guards.rules.calls import NOT_GUARDED, SHELL_TOOLS, UNKNOWN_PROGRAM
from guardq_worker.guards.rules.destinations import URL, destinations
from guardq_worker.guards.rules.domains import MALFORMED, Domains, resolution_refusal
from guardq_worker.shell.script import TooComplex

_WEB_TOOLS = ("web_fetch", "browser")
_MAX_NAMES = 32  # each holds a thread while it is looked up
_MAX_ADDRESSES = 5_000

_ONLY_A_URL = re.compile(r"\s*+[a-z][a-z0-9+.-]*+://\S*+\s*+", re.IGNORECASE)
_ONLY_A_HOST = re.compile(r"\s*+(?:(?:[a-z0-9-]++\.)++[a-z0-9-]++|localhost)(?::\d++)?(?:/\S*+)?\s*+", re.I)
_WEB_URL = re.compile(r"\s*+https?://[^/]", re.IGNORECASE)
_ROUTING_VARIABLE = re.compile(
    r"(?:https?|all|ftp)_proxy|(?:pip|uv)_(?:extra_|default_)?index(?:_url)?|npm_config_registry",
    re.IGNORECASE,
)


_CLEAN = Ruling(Reason.CLEAN, "No rule applies.")


def read_network(request: Request, resolver: Resolver = system_resolver) -> Ruling | Pending:
    call, policy = calls.tool_call(request), request.policy
    if not call.is_guarded(policy, (*_WEB_TOOLS, *SHELL_TOOLS)):
        return NOT_GUARDED
    source = "" if call.tool in _WEB_TOOLS else calls.shell_source(call)
    unknown_program = False
    if call.tool is None and _ONLY_A_HOST.fullmatch(source):
        addresses = [source]
    elif call.tool in _WEB_TOOLS or (call.tool is None and _ONLY_A_URL.fullmatch(source)):
        call.text("url")  # refuses one that is not a string
        addresses = [source] if source else list(_tool_urls(dict(call.params)))
        if not all(map(_WEB_URL.match, addresses)):
            return MALFORMED
    else:
        script = calls.shell_script(call, source, calls.host_of(request))
        unknown_program = script.runs_unknown_program
        found = [each for command in script.commands if (each := destinations(command)) is not None]
        if found and (message := blocked_pattern(policy.blocked_patterns, source, script)):
            return Ruling(Reason.RULE, f"Rule blockedPatterns: {message}")
        addresses = [address for each in found for address in each]
        addresses += [
            value for name, value in script.assignments if value and _ROUTING_VARIABLE.fullmatch(name)
        ]
    if len(addresses) > _MAX_ADDRESSES:
        raise TooComplex
    domains = Domains(request)
    if refusal := next(filter(None, map(domains.refusal, addresses)), None):
        return refusal
    if unknown_program:
        return UNKNOWN_PROGRAM
    if not domains.names or not policy.resolve_dns:
        return _CLEAN
    if len(domains.names) > _MAX_NAMES:
        raise TooComplex

    async def finish() -> Ruling:
        return await resolution_refusal(domains.names, policy.dns_timeout_ms, resolver) or _CLEAN

    return Pending(finish)


def _tool_urls(value: object) -> Iterator[str]:
    """The browser tool nests its actions."""
    if isinstance(value, list):
        for each in value:
            yield from _tool_urls(each)
    elif isinstance(value, dict):
        for key, each in value.items():
            if not isinstance(each, str):
                yield from _tool_urls(each)
            elif key == "fn":
                yield from URL.findall(each)
            # A wait's `url` is a pattern to look out for.
            elif key in ("url", "targetUrl") and each not in ("", "about:blank") and not _is_wait(value):
                yield each


def _is_wait(action: dict[str, object]) -> bool:
    return action.get("kind") == "wait" and action.get("action", "act") == "act"
