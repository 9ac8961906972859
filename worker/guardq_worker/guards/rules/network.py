"""The `network` guard: where tools may connect, and what they may send."""

import re

from guardq.guards import SHELL_TOOLS
from guardq.request import Request
from guardq_worker.guards.addresses import Resolver, system_resolver
from guardq_worker.guards.base import Pending, Ruling
from guardq_worker.guards.rules import calls, catalog
from guardq_worker.guards.rules.blocked_patterns import built_in_findings, pattern_findings
from guardq_worker.guards.rules.destinations import destinations
from guardq_worker.guards.rules.domains import Domains
from guardq_worker.guards.rules.findings import Finding, ruling_on
from guardq_worker.openclaw.calls import ToolCall
from guardq_worker.openclaw.web_tools import WEB_TOOLS, named_urls
from guardq_worker.shell.script import TooComplex

_MAX_NAMES = 32  # each holds a thread while it is looked up
_MAX_ADDRESSES = 5_000

_ONLY_A_URL = re.compile(r"\s*+[a-z][a-z0-9+.-]*+://\S*+\s*+", re.IGNORECASE)
_ONLY_A_HOST = re.compile(r"\s*+(?:(?:[a-z0-9-]++\.)++[a-z0-9-]++|localhost)(?::\d++)?(?:/\S*+)?\s*+", re.I)
_WEB_URL = re.compile(r"\s*+(?:http|ws)s?://[^/]", re.IGNORECASE)
_ROUTING_VARIABLE = re.compile(
    r"(?:https?|all|ftp)_proxy|(?:pip|uv)_(?:extra_|default_)?index(?:_url)?|npm_config_registry",
    re.IGNORECASE,
)

_Addresses = list[tuple[str, tuple[str, ...]]]  # each with where it was typed


def read_network(request: Request, resolver: Resolver = system_resolver) -> Ruling | Pending:
    call, policy = calls.call_in(request), request.policy
    if not calls.is_guarded(call, request):
        return calls.NOT_GUARDED
    domains = Domains(request, loopback=policy.preset == "coding" and call.tool != "web_fetch")
    bare = call.text("command") if call.tool is None and len(call.params) == 1 else ""
    found: list[Finding] = []
    addresses: _Addresses = []
    if _ONLY_A_HOST.fullmatch(bare):
        addresses.append((bare, (bare,)))
    else:
        is_url = _ONLY_A_URL.fullmatch(bare)
        if not is_url and call.tool not in WEB_TOOLS:
            found, addresses = _read_shell(call, request, domains)
        if call.tool not in SHELL_TOOLS and (is_url or not bare):
            for url, text in named_urls(call._replace(params={"url": bare}) if bare else call):
                if _WEB_URL.match(url):
                    addresses.append((url, (text, url)))
                else:
                    found.append(Finding(catalog.MALFORMED_ADDRESS, (text,)))
    if len(addresses) > _MAX_ADDRESSES:
        raise TooComplex
    found += [
        Finding(rule, typed) for address, typed in addresses for rule in domains.broken_by(address, typed)
    ]
    found.sort(key=lambda finding: finding.rule.category == "unreadable")
    if not domains.names or not policy.resolve_dns:
        return ruling_on(request, found)
    if len(domains.names) > _MAX_NAMES:
        raise TooComplex

    async def finish() -> Ruling:
        return ruling_on(request, found + await domains.resolved(policy.dns_timeout_ms, resolver))

    return Pending(finish)


def _read_shell(call: ToolCall, request: Request, domains: Domains) -> tuple[list[Finding], _Addresses]:
    sources, script = calls.shell_script(call, calls.host_of(request))
    connecting = [
        (command, each) for command in script.commands if (each := destinations(command)) is not None
    ]
    addresses = [(address, command.typed) for command, each in connecting for address in each]
    proxies = [value for name, value in script.assignments if value and _ROUTING_VARIABLE.fullmatch(name)]
    addresses += [(value, (*sources[:1], value)) for value in proxies]
    found: list[Finding] = []
    if connecting and (patterns := request.policy.blocked_patterns) is not None:
        found += pattern_findings(patterns, sources, script)
    elif connecting:
        local = [
            command
            for command, each in connecting
            if each and all(map(domains.is_open_loopback, each + proxies))
        ]
        found += built_in_findings(script, local, all_excused=len(local) == len(connecting))
    return [*found, *calls.doubts(script)], addresses
