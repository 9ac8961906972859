"""What code in another language plainly does, as the shell commands that would do the same."""

import re
from bisect import bisect
from collections.abc import Iterator, Sequence

from guardq_worker.shell.code_values import STRING, Values, arguments
from guardq_worker.shell.options import names
from guardq_worker.shell.script import UNKNOWN, Budget, Code, Command, is_unknown
from guardq_worker.shell.secrets import is_secret_name

_DELETES_TREE = names(
    "rmtree remove_tree rm_rf rm_r remove_dir remove_entry remove_entry_secure removeSync emptyDir "
    "emptyDirSync rimraf rimrafSync send2trash"
)
_DELETES = names("remove unlink unlinkSync rm rm_f rmSync rmdir rmdirSync")
_WRITES = names(
    "writeFile writeFileSync appendFile appendFileSync createWriteStream file_put_contents writeTextFile"
)
_READS = names("readFile readFileSync createReadStream file_get_contents readTextFile")
_COPIES = {
    **dict.fromkeys(names("copy copy2 copyfile copytree copyFile copyFileSync cpSync"), "cp"),
    **dict.fromkeys(names("move rename renameSync"), "mv"),
}
_RUNS = names(
    "system popen Popen run call check_call check_output getoutput getstatusoutput exec execSync execFile "
    "execFileSync spawn spawnSync shell_exec passthru execute execv execvp execl execlp"
)
_PRINTS = names("print pprint log dir table puts p pp echo say printf var_dump print_r write")
# Methods of a path, which stands before them.
_METHODS = {"unlink": "rm", "rmtree": "rm -r", "write_text": "tee", "write_bytes": "tee", "read_text": "cat"}
_ALL = {*_DELETES_TREE, *_DELETES, *_WRITES, *_READS, *_COPIES, *_RUNS, *_PRINTS, *_METHODS}
_ALL |= {"open", "fopen", "urlretrieve", "chdir"}

_CALL = re.compile(r"""(?<![\w$])([A-Za-z_]\w{0,24}+)(?:\s?\(| (?=["'$%@A-Z]))""")
_SHELL_QUOTE = re.compile(r"`([^`\n]++)`|(?:\bqx|%x)[({\[]([^)}\]\n]++)|do shell script \"([^\"\n]++)")
_RENAMED = re.compile(r"\b(\w++)(?: as |: ?)(\w++)\b(?=\s*+[,;}\n])")
_PYTHON_TEXT = re.compile(rf"#[^\n]*+|{STRING}", re.DOTALL)
_RECEIVER = re.compile(rf"(?:{STRING}|[^\s;:=\[\"']| / |, )++\Z")
_FILE_MODULE = re.compile(r"(?:\bos|\bfse?|Deno|FileUtils|\))\.\Z")  # a list has a `remove` too
_WRITE_MODE = re.compile(r"""(?:mode ?= ?)?["'](?:[wax]|r[bt]?\+|>)""")
_EVALUATES = re.compile(r"(?<![.\w])(?:exec|eval|Function)\b ?[()$\w]|\b(?:runIn\w+Context|instance_eval)\b")
_FETCHES = re.compile(
    r"urlopen|(?:requests|httpx|axios|https?\W{0,2})\.get\b|\bfetch\(|Net::HTTP|LWP|URI\.open|open-uri"
    r"|file_get_contents\(.https?:"
)
_DECODES = re.compile(r"(?i:base64|b64decode|fromhex|unhexlify|rot.?13|decompress|marshal)|\batob\(|\bpack\b")
_READS_INPUT = re.compile(r"\bstdin\b|STDIN|readFileSync\(0|\binput\(|<>")
_ENVIRONMENT = r"(?:\benviron\b|\b(?:process|Bun|Deno)\.env\b|\bENV(?:IRON)?\b|\$_ENV\b|\bgetenv\b)"
_VARIABLE = re.compile(
    rf"""{_ENVIRONMENT}(?:(?:\.get|\.fetch)?[(\[{{]["']?|\.(?!items|copy|values|to_?[hO]|inspect|each))?(\w*)"""
)
_ONLY_WHETHER = re.compile(
    rf"(?:bool|len|Boolean|keys|sorted|list)\([^()]*+(?:\([^()]*+\))?\)"
    rf"|(?:(?<!for \w )\bin|!!|\bif) ?[\w.]*{_ENVIRONMENT}(?!\.items)"
)


def with_source_examined(code: Code) -> Code:
    """Marks code that runs a download, and code that does not show what it runs."""
    if code.is_shell:
        return code
    text = code.stream.text
    if is_unknown(text):
        return code._replace(hidden=code.origin != "file")
    if not _EVALUATES.search(text):
        return code
    if _FETCHES.search(text):
        return code._replace(stream=code.stream._replace(programs=code.stream.programs | {"curl"}))
    return code._replace(hidden=code.hidden or bool(_DECODES.search(text) or _READS_INPUT.search(text)))


def commands_in(command: Command, home: str, budget: Budget) -> Iterator[tuple[str, Sequence[str]]]:
    """Each call as it was typed, with a script or a command's words."""
    code = command.code.stream.text if command.code else " ".join(command.args)
    budget.spend(chars=10 * len(code))
    is_python = command.program.startswith(("py", "ipython")) or command.program.endswith(".py")
    quoted = []  # the starts and ends of text that is only data
    if is_python and not _EVALUATES.search(code):
        quoted = [edge for text in _PYTHON_TEXT.finditer(code) for edge in text.span()]
    renamed = {
        alias: name for name, alias in _RENAMED.findall(code) if name in _DELETES_TREE | _RUNS | _DELETES
    }
    values = Values(code, home, budget)
    for call in _CALL.finditer(code):
        name = renamed.get(call[1], call[1])
        if name in _ALL and not bisect(quoted, call.start()) % 2:
            budget.spend()
            given, end = arguments(code, call.end())
            for step in _steps(name, given, code[max(0, call.start() - 200) : call.start()], values):
                yield code[call.start() : end], step
    if command.program in names("perl ruby php osascript"):
        yield from ((quote[0], "".join(quote.groups(""))) for quote in _SHELL_QUOTE.finditer(code))
    if not names("-p --print -pe").isdisjoint(command.args) and _shows_secret(code):
        yield code, ["printenv"]


def _steps(name: str, given: list[str], before: str, values: Values) -> Iterator[Sequence[str]]:
    if name in _PRINTS:
        shown = " ".join(given)
        bound = [
            each
            for word in dict.fromkeys(re.findall(r"(?<![\w.'\"])\w+(?![\w.(\[])", shown))
            for each in values.bound_to(word)
        ]
        if any(
            map(
                _shows_secret,
                [
                    shown,
                    *(
                        each
                        for each in bound
                        if _VARIABLE.match(each.removeprefix("os.").removeprefix("dict(os."))
                    ),
                ],
            )
        ):
            yield ["printenv"]
        return
    is_method = (
        name in _METHODS
        and before.endswith(".")
        and (name.endswith(("text", "bytes")) or not given or "=" in given[0])
    )
    if is_method:
        if receiver := _RECEIVER.search(before[:-1]):
            yield [*_METHODS[name].split(), "--", *values.of(receiver[0].removeprefix("print("))]
        return
    if not given or (name == "remove" and before.endswith(".") and not _FILE_MODULE.search(before)):
        return
    if name in _RUNS:
        yield from _started(given, values)
        return
    paths = values.of(given[0])
    if name in _DELETES_TREE or (name in _DELETES and any("recursive" in each for each in given[1:])):
        yield ["rm", "-r", "--", *paths]
    elif name in _DELETES:
        yield ["rm", "--", *paths]
    elif name == "chdir":
        yield ["cd", "--", paths[-1]]
    elif name in _COPIES and len(given) > 1:
        yield from ([_COPIES[name], "--", *paths, target] for target in values.of(given[1]))
    elif name == "urlretrieve" and len(given) > 1:
        yield ["curl", "-o", values.of(given[1])[-1], paths[-1]]
    elif name in _WRITES or (name.endswith("open") and any(map(_WRITE_MODE.match, given[1:]))):
        yield ["tee", "--", *paths, *(values.of(given[2]) if given[2:] and ">" in given[1] else ())]
    elif name in _READS or name.endswith("open"):
        yield ["cat", "--", *paths]


def _started(given: list[str], values: Values) -> Iterator[Sequence[str]]:
    """A script in one string, or a command whose words are listed."""
    given = [*(values.bound_to(given[0])[-1:] or given[:1]), *given[1:]]
    words = []
    for each in given:
        if each.startswith("["):
            words += arguments(each, 1)[0]
        elif not re.match(r"\w+ ?=|[{(]|function", each):
            words.append(each)
    argv = [values.of(word)[-1] for word in words]
    if len(argv) > 1 and " " not in argv[0]:
        if not is_unknown(argv[0]):
            yield argv
    elif argv:
        yield from (script for script in values.of(words[0]) if not script.startswith(UNKNOWN))


def _shows_secret(expression: str) -> bool:
    shown = _VARIABLE.findall(_ONLY_WHETHER.sub("", expression))
    return any(not name or is_secret_name(name) for name in shown)
