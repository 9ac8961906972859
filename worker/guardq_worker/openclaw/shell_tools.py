"""What a call to a shell tool would hand to the shell."""

import shlex
from collections.abc import Iterator
from typing import NamedTuple

from guardq_worker.openclaw.calls import ToolCall
from guardq_worker.openclaw.parameters import other_strings
from guardq_worker.openclaw.payloads import bad_request
from guardq_worker.openclaw.typed_text import typed_text

EXEC_TOOLS = ("exec", "gateway_exec")
PROCESS_TOOLS = ("process", "gateway_process")

_COMMAND_KEYS = ("command", "cmd")
_FOLDER_KEYS = ("workdir", "cwd")
# Words for people, and settings. They are taken for that only beside a command.
_LABELS = ("title", "description", "justification", "host", "ask", "node", "security")
_PROCESS_KEYS = frozenset({"action", "sessionId", "data", "text", "literal", "hex", "keys"})


class ShellInput(NamedTuple):
    commands: list[str]
    loose: list[str]  # text that may be half a command, or none: it need not parse
    folder: str
    variables: dict[str, str]


def shell_input(call: ToolCall) -> ShellInput:
    params = call.params
    if call.tool in PROCESS_TOOLS:
        lists = list(_word_lists({key: each for key, each in params.items() if key not in _PROCESS_KEYS}))
        return ShellInput([], [typed_text(params), *other_strings(call, _PROCESS_KEYS), *lists], "", {})
    commands = [params[key] for key in _COMMAND_KEYS if isinstance(params.get(key), str)]
    if len(params) == len(commands):
        return ShellInput(commands, [], "", {})
    if not isinstance(params.get("command"), str | list | None):
        raise bad_request("The tool call's `command` is neither a string nor a list of words.")
    known = [
        key
        for key in (*_COMMAND_KEYS, *_FOLDER_KEYS, *_LABELS * bool(commands))
        if isinstance(params.get(key), str)
    ]
    env = params.get("env")
    variables = (
        {name: each for name, each in env.items() if isinstance(each, str)} if isinstance(env, dict) else {}
    )
    if isinstance(env, dict) and len(variables) == len(env):
        known.append("env")
    others = {key: value for key, value in params.items() if key not in known}
    # A list of words may be a whole command, or the arguments of the one beside it.
    lists = list(_word_lists(others))
    loose = [
        *other_strings(call, known),
        *lists,
        *(f"{command} {words}" for command in commands for words in lists),
    ]
    return ShellInput(
        commands, list(dict.fromkeys(loose)), call.text("workdir") or call.text("cwd"), variables
    )


def _word_lists(params: dict[str, object]) -> Iterator[str]:
    waiting: list[object] = [params]
    while waiting:
        value = waiting.pop()
        if isinstance(value, dict):
            waiting += value.values()
        elif isinstance(value, list) and value and all(isinstance(each, str) for each in value):
            yield shlex.join(value)
        elif isinstance(value, list):
            waiting += value
