"""What the `network` guard refuses whatever the host."""

import re
from collections.abc import Iterator
from functools import lru_cache

import regex

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.rules import catalog
from guardq_worker.guards.rules.catalog import Rule
from guardq_worker.guards.rules.destinations import HTTPIE, HTTPIE_VALUED
from guardq_worker.guards.rules.findings import Finding
from guardq_worker.guards.rules.patterns import Allowance, Matcher, compile_javascript
from guardq_worker.shell import transfer_options as transfer
from guardq_worker.shell.options import split
from guardq_worker.shell.script import Command, Script, unmarked

_HTTPIE_FIELD = re.compile(r"[^=:@]++(?:=(?!=)|:=|@)")


def pattern_findings(patterns: tuple[str, ...], sources: list[str], script: Script) -> Iterator[Finding]:
    """The user's own patterns."""
    matcher = Matcher()
    texts = {unmarked(" ".join((each.program, *each.args))): each.typed for each in script.commands}
    texts |= {source.rstrip("\r\n"): (source,) for source in sources}
    for name, pattern in compiled_patterns(patterns):
        message = f"{name} forbids this command, whatever the host. Ask the operator."
        for text, typed in texts.items():
            if matcher.search(pattern, text, f"{name} of blockedPatterns"):
                yield Finding(Rule("blockedPatterns", "blockedPatterns", message), typed)


def built_in_findings(script: Script, excused: list[Command], *, all_excused: bool) -> Iterator[Finding]:
    """The `excused` commands talk only to a development server, so nothing that they send leaves."""
    for command in script.commands:
        if command.code and command.code.stream.downloaded:
            yield Finding(catalog.RUN_DOWNLOAD._replace(category="blockedPatterns"), command.typed)
        elif command.program == "base64" and not all_excused:
            echoed = command.stdin and not command.stdin.programs.isdisjoint({"echo", "printf"})
            if echoed or split(command.args).has("-d -D --decode"):
                yield Finding(catalog.NETWORK_BASE64, command.typed)
        elif _sends_data(command) and command not in excused:
            yield Finding(catalog.SEND_DATA, command.typed)


@lru_cache(maxsize=64)
def compiled_patterns(patterns: tuple[str, ...]) -> list[tuple[str, regex.Pattern[str]]]:
    compiled, allowance = [], Allowance()
    for number, pattern in enumerate(patterns, 1):
        try:
            allowance.check()
            compiled.append(
                (f"Pattern {number}", compile_javascript(pattern, ignore_case=True, dot_all=True))
            )
        except ValueError as error:
            detail = f"Pattern {number} of blockedPatterns is not valid: {error}."
            raise CannotJudge(Reason.BAD_REQUEST, detail) from None
    return compiled


def _sends_data(command: Command) -> bool:
    if command.program == "curl":
        given = split(command.args, transfer.CURL)
        fed_post = command.stdin is not None and "POST" in map(str.upper, given.values("-X --request"))
        is_query = given.has("-G --get") and not any("@" in each for each in given.values(transfer.CURL_DATA))
        return fed_post or given.has("-T --upload-file") or (given.has(transfer.CURL_DATA) and not is_query)
    if command.program == "wget":
        return split(command.args, transfer.WGET).has(transfer.WGET_DATA)
    if command.program in HTTPIE:
        operands = split(command.args, HTTPIE_VALUED).operands
        fields = [each for each in operands[1:] if "/" not in each.partition("=")[0].partition("@")[0]]
        return command.stdin is not None or any(map(_HTTPIE_FIELD.match, fields))
    return False
