"""A shell whose input comes from the network."""

import re
from collections.abc import Iterator

from guardq_worker.guards.rules import catalog
from guardq_worker.guards.rules.findings import Finding
from guardq_worker.shell.interpreters import is_interpreter
from guardq_worker.shell.options import names, split
from guardq_worker.shell.script import Command, Script, is_unknown

_NETCATS = names("nc ncat netcat")
_SOCKET_PROGRAMS = _NETCATS | names("socat telnet openssl ztcp websocat")
_SOCAT_RUNS = re.compile(r"(?:\A|!!)(?:exec|system|shell)(?::|,|\Z)", re.IGNORECASE)
_SOCAT_CONNECTS = re.compile(r"(?:\A|!!)(?:tcp|udp|sctp|openssl|ssl|socks|proxy)", re.IGNORECASE)
_CODE_CONNECTS = re.compile(
    r"(?i:socket)|fsockopen|\bnet\W{0,3}(?:connect|createConnection|createServer)|TCPServer|/inet/"
)
_CODE_GIVES_SHELL = re.compile(
    r"""\bdup2\b|\bpty\W{0,3}spawn"""
    r"""|["'](?:/[\w/]*/)?(?:(?:ba|z|da|k)?sh|cmd(?:\.exe)?)(?: -i\b|["'](?!, ?\[?["']-c))"""
    r"|std(?:in|out) ?= ?\w+\.fileno|open\(STDIN|STDIN->fdopen|\|& ?getline"
)
_CODE_RECEIVES = re.compile(r"""\.recv\(|\.gets\b|\bfgets\(|:receive\(|on\(["']data""")
_CODE_RUNS_VARIABLE = re.compile(
    r"\b(?:[Pp]open|system|exec|execSync|eval|getoutput|check_output|run|shell_exec)\( ?[$\w]"
)


def reverse_shells(script: Script) -> Iterator[Finding]:
    sockets = []
    for command in script.commands:
        if not (
            command.code
            or command.redirects
            or command.program in _SOCKET_PROGRAMS
            or "awk" in command.program
        ):
            continue
        if _is_one(command):
            yield Finding(catalog.REVERSE_SHELL, command.typed)
        elif _opens_socket(command):
            sockets.append(command)
    # They may be joined by a named pipe or a descriptor, so it is enough that one script has both.
    if sockets and (
        any(map(_takes_orders, script.commands)) or any(each.stdin for each in script.unknown_programs)
    ):
        yield from (Finding(catalog.REVERSE_SHELL, command.typed) for command in sockets)


def _is_one(command: Command) -> bool:
    program, args = command.program, command.args
    if program in _NETCATS:
        given = split(args, "-e -c -p -w -s -i -x -X -q")
        return given.has("-e --exec --sh-exec --lua-exec") or any(
            not each.replace(".", "").isdigit() for each in given.values("-c")
        )
    if program == "socat":
        return any(map(_SOCAT_RUNS.search, args)) and any(map(_SOCAT_CONNECTS.search, args))
    if command.code and not command.code.is_shell:
        code = command.code.stream.text
    elif program.endswith("awk"):
        code = " ".join(args)
    else:
        return False
    return bool(_CODE_CONNECTS.search(code)) and bool(
        _CODE_GIVES_SHELL.search(code) or (_CODE_RECEIVES.search(code) and _CODE_RUNS_VARIABLE.search(code))
    )


def _opens_socket(command: Command) -> bool:
    if command.program in _SOCKET_PROGRAMS:
        return (
            "s_client" in command.args if command.program == "openssl" else not split(command.args).has("-z")
        )
    return any(path.startswith(("/dev/tcp/", "/dev/udp/")) for _, path in command.redirects)


def _takes_orders(command: Command) -> bool:
    """Whether it is a shell, or its like, that runs whatever comes to its input."""
    if not is_interpreter(command.program) and command.program != "eval":
        return False
    if command.code:
        return is_unknown(command.code.stream.text)
    given = split(command.args, options_first=True)
    return not (given.operands or given.has("--version --help -V -v"))
