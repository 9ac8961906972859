"""What code in another language plainly does, as the shell commands that would do the same."""

import re
from bisect import bisect
from collections.abc import Iterator, Sequence

from guardq_worker.shell.code_secrets import prints_secret
from guardq_worker.shell.code_values import STRING, Values, arguments
from guardq_worker.shell.options import names
from guardq_worker.shell.script import UNKNOWN, Budget, Code, Command, Stream, is_unknown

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
_ALL |= {"open", "fopen", "urlretrieve", "chdir", "chmod", "chmodSync"}
_RENAMABLE = _DELETES_TREE | _DELETES | _RUNS
_STEPS_PER_CALL = 8

_CALL = re.compile(r"""(?<![\w$])([A-Za-z_]\w{0,24}+)(?:\s?\(| (?=["'$%@A-Z]|glob))""")
_SHELL_QUOTE = re.compile(r"`([^`\n]++)`|(?:\bqx|%x)[({\[]([^)}\]\n]{1,2000}+)|do shell script \"([^\"\n]++)")
_RENAMED = re.compile(r"\b(\w++)(?: as |: ?)(\w++)\b(?=\s*+[,;}\n])")
_PYTHON_TEXT = re.compile(rf"#[^\n]*+|{STRING}|[\"'][^\n]*+", re.DOTALL)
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
# A function that is passed on, as in `map(shutil.rmtree, folders)`.
_PASSED_ON = re.compile(r"""\b(?:shutil\.|getattr\(\w++, ?["'])rmtree\b(?!\s?\()(?:, ?|["']\)\()?""")
_FORKS_FOR_EVER = re.compile(
    r"(?:while ?\(?(?:True|true|1)\)?|\bloop)[\s:{]{1,20}+[\w.]{0,12}fork\b|\bfork while\b"
)
_MAIN_KEYWORD = re.compile(r"\A(?:args|cmd|command|path|file|src) ?= ?")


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
    quoted = []  # the starts and ends of text that is only data
    if (
        command.program.startswith(("py", "ipython")) or command.program.endswith(".py")
    ) and not _EVALUATES.search(code):
        texts = (text for text in _PYTHON_TEXT.finditer(code) if code[text.start() - 1 : text.start()] != "f")
        quoted = [edge for text in texts for edge in text.span()]
    renamed = {alias: name for name, alias in _RENAMED.findall(code) if name in _RENAMABLE}
    values = Values(code, home, budget)
    for call in (*_CALL.finditer(code), *_PASSED_ON.finditer(code)):
        name = "rmtree" if call.re is _PASSED_ON else renamed.get(call[1], call[1])
        before = code[max(0, call.start() - 200) : call.start()]
        name = "rimraf" if name == "sync" and "rimraf" in before[-12:] else name
        if name in _ALL and not bisect(quoted, call.start()) % 2:
            given, end = arguments(code, call.end())
            budget.spend(_STEPS_PER_CALL, chars=20 * (end - call.end()))
            given = [_MAIN_KEYWORD.sub("", each) for each in given[:1]] + given[1:]
            for step in _steps(name, given or ["unknown"] * (call.re is _PASSED_ON), before, values):
                yield code[call.start() : end], step
    if command.program in names("perl ruby php osascript") or "$`" in code:
        for quote in _SHELL_QUOTE.finditer(code):
            budget.spend(_STEPS_PER_CALL, chars=100 * len(quote[0]))
            yield quote[0], "".join(quote.groups(""))
    if not names("-p --print -pe").isdisjoint(command.args) and prints_secret(code[-2000:], values):
        yield code, ["printenv"]
    if "fork" in code and (loop := _FORKS_FOR_EVER.search(code)):
        yield loop[0], "f() { f & f; }; f"


def input_of(command: Command) -> Stream | None:
    """What the code has to write to a file, or to give to a command that it starts."""
    return (
        Stream(UNKNOWN, frozenset({"curl"}))
        if command.code and _FETCHES.search(command.code.stream.text)
        else None
    )


def _steps(name: str, given: list[str], before: str, values: Values) -> Iterator[Sequence[str]]:
    if name in _PRINTS:
        yield from [["printenv"]] * prints_secret(" ".join(given), values)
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
    elif name.startswith("chmod") and given[1:] and (mode := re.fullmatch(r"0o?([0-7]{3,4})", given[1])):
        yield ["chmod", mode[1], *paths]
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
