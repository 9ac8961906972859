"""What the `network` guard refuses whatever the host."""

import re
from functools import lru_cache

import regex

from guardq.verdict import Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.rules import transfer_options as transfer
from guardq_worker.guards.rules.command_rules import PIPE_TO_SHELL
from guardq_worker.guards.rules.destinations import HTTPIE, HTTPIE_VALUED
from guardq_worker.guards.rules.patterns import Allowance, Matcher, compile_javascript
from guardq_worker.shell.options import split
from guardq_worker.shell.script import Command, Script

_HTTPIE_FIELD = re.compile(r"[^=:@]++(?:=(?!=)|:=|@)")
_SENDS_DATA = "Sending data is blocked, whatever the host. Ask the user to send it."
_ENCODES = "Base64 beside a network command is blocked. Use plain text."


def blocked_pattern(patterns: tuple[str, ...] | None, source: str, script: Script) -> str | None:
    if patterns is None:
        return next(filter(None, map(_default_pattern, script.commands)), None)
    matcher = Matcher()
    texts = dict.fromkeys([source, *(" ".join((each.program, *each.args)) for each in script.commands)])
    for name, pattern in _compiled(patterns):
        if any(matcher.search(pattern, text, f"{name} of blockedPatterns") for text in texts):
            return f"{name} forbids this command, whatever the host. Ask the operator."
    return None


@lru_cache(maxsize=64)
def _compiled(patterns: tuple[str, ...]) -> list[tuple[str, regex.Pattern[str]]]:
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


def _default_pattern(command: Command) -> str | None:
    if command.code and command.code.stream.downloaded:
        return PIPE_TO_SHELL.message
    if command.program == "base64":
        echoed = command.stdin and not command.stdin.programs.isdisjoint({"echo", "printf"})
        return _ENCODES if echoed or split(command.args).has("-d -D --decode") else None
    return _SENDS_DATA if _sends_data(command) else None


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
