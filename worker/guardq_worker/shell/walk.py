"""Follows a script as a shell would, and lists every command that it could run."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from guardq_worker.shell.builtins import DECLARATIONS, apply_builtin, moved, pass_failed_cd
from guardq_worker.shell.context import Context
from guardq_worker.shell.expansion import Expander, Scope
from guardq_worker.shell.grammar import Group, Shape
from guardq_worker.shell.inline_code import commands_in, input_of, with_source_examined
from guardq_worker.shell.interpreters import code_of
from guardq_worker.shell.options import names
from guardq_worker.shell.output import doubtful, joined, output_of
from guardq_worker.shell.program_names import guesses, is_unsure, program_of
from guardq_worker.shell.redirects import Files, is_silenced, read_redirects
from guardq_worker.shell.saved_files import SavedFiles
from guardq_worker.shell.script import (
    SECRET,
    SHELL_SETUP,
    UNKNOWN,
    Budget,
    Code,
    Command,
    Script,
    Stream,
    TooComplex,
    Unparsable,
    Wrapped,
    is_unknown,
)
from guardq_worker.shell.syntax import parse
from guardq_worker.shell.tree import Simple, Substitution, Text, Tree, Word
from guardq_worker.shell.words import ASSIGNMENT
from guardq_worker.shell.wrappers import unwrap

_NOTHING = Stream("")
_STEPS_PER_COMMAND = 4
_COMMAND_VARIABLES = names(
    "PROMPT_COMMAND PAGER EDITOR VISUAL "
    "GIT_PAGER GIT_EDITOR GIT_SEQUENCE_EDITOR GIT_SSH_COMMAND GIT_EXTERNAL_DIFF"
)


def analyse(source: str, cwd: str, variables: Mapping[str, str], budget: Budget, within: str = "") -> Script:
    """Raises CannotJudge if the source does not parse, or is more than the budget allows.

    `within` is the text that the source is a piece of.
    """
    if UNKNOWN in source:
        raise Unparsable("it holds a NUL character")
    walk = _Walk(budget)
    scope = Scope((cwd,), {"IFS": (" \t\n",)} | {name: (value,) for name, value in variables.items()})
    context = Context(scope, typed=(within or source,))
    try:
        for name, value in variables.items():
            walk.export(name, value, context)
        output = walk.tree(parse(source, walk.budget), context)
        walk.uncalled_functions(context)
    except RecursionError:
        raise TooComplex from None
    if SECRET in output.text:
        walk.script.printed_secrets = walk.secret_sources or [context.typed]
    return walk.script


class _Walk:
    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.script = Script()
        self.secret_sources: list[tuple[str, ...]] = []
        self._saved = SavedFiles(budget)
        self._functions: dict[str, Tree] = {}
        self._uncalled: list[tuple[str, Tree]] = []

    def tree(self, tree: Tree, context: Context) -> Stream:
        return self._sequence(tree.shape.children, tree.slots, context)

    def uncalled_functions(self, context: Context) -> None:
        """A later command in the same shell could call them."""
        while self._uncalled:
            name, body = self._uncalled.pop()
            self.tree(body, replace(context.inside(), calls=((name, 0),)))

    def _sequence(self, shapes: Sequence[Shape], slots: list[Simple], context: Context) -> Stream:
        if len(shapes) == 1:
            return self._shape(shapes[0], slots, context)
        return joined([self._shape(shape, slots, context) for shape in shapes])

    def _shape(self, shape: Shape, slots: list[Simple], context: Context) -> Stream:
        if isinstance(shape, int):
            return self._simple(slots[shape], context)
        context = context.inside()
        if shape.kind == "pipeline":
            stream = context.stdin
            for stage in shape.children:
                stream = self._shape(stage, slots, self._subshell(context, stream, forks=1))
            return stream or _NOTHING
        if shape.kind == "subshell":
            context = self._subshell(context)
        body = shape.children
        files: Files = ()
        if shape.kind in ("function_definition", "redirected_statement", "for_statement"):
            first, body = body[0], body[1:]
            assert isinstance(first, int)
            context, files = self._head(
                shape.kind, slots[first], Tree(Group("program", body), slots), context
            )
            if shape.kind == "function_definition":
                return _NOTHING
        if shape.kind in ("for_statement", "while_statement"):
            self.budget.spend(len(context.scope.variables) // 10)
            known = context.scope.copy().variables
            output = self._sequence(body, slots, context)
            if all(context.scope.variables[name] == values for name, values in known.items()):
                return doubtful(output)  # or else a second turn would see other values
        output = self._sequence(body, slots, context)
        self._saved.redirect(files, output)
        return output if shape.kind in ("subshell", "compound_statement") else doubtful(output)

    def _subshell(self, context: Context, stdin: Stream | None = None, *, forks: int = 0) -> Context:
        self.budget.spend(len(context.scope.variables) // 10)
        return context.fed(stdin or context.stdin, forks=forks, scope=context.scope.copy())

    def _head(self, kind: str, head: Simple, body: Tree, context: Context) -> tuple[Context, Files]:
        expanders = self._expanders(head, context)
        if kind == "redirected_statement":
            for expander in expanders:
                files, stdin = read_redirects(head, expander, context.stdin, self._saved)
                self.script.commands.append(
                    Command("", (), context.scope.folders, files, typed=(*context.typed, head.text))
                )
            return context.fed(stdin), files
        name = expanders[0].text(head.words[0])
        if kind == "function_definition":
            self._define(name, body)
        else:
            values = [value for each in expanders for word in head.words[1:] for value in each.fields(word)]
            context.scope.assign(name, values or context.scope.positional or [UNKNOWN], certain=True)
        return context, ()

    def _define(self, name: str, body: Tree) -> None:
        self._functions[name] = body
        self._uncalled.append((name, body))

    def _expanders(self, simple: Simple, context: Context) -> list[Expander]:
        def run(substitution: Substitution) -> Stream:
            inside = self._subshell(context.inside())
            if substitution.opener == ">":  # it reads what this command writes
                writer = simple.words[0] if simple.words and isinstance(simple.words[0], str) else ""
                programs = (context.stdin or _NOTHING).programs | {writer.rpartition("/")[2]}
                inside = inside.fed(Stream(UNKNOWN, programs))
            return self.tree(substitution.tree, inside)

        words = simple.words + [redirect.target for redirect in simple.redirects]
        combinations = context.scope.combinations(words)
        self.budget.spend(len(combinations) * (len(words) + _STEPS_PER_COMMAND))
        return [Expander(context.scope, values, run, self.budget) for values in combinations]

    def _simple(self, simple: Simple, context: Context) -> Stream:
        context = context.at(simple.text)
        if context.scope.before_cd and simple.before in (";", "||", "&"):
            pass_failed_cd(context.scope)
        if simple.after == "&":
            context = self._subshell(context, forks=1)
        checked = simple.after in ("&&", "||")
        if not simple.redirects and (plain := _plain_words(simple)):
            self.budget.spend(len(plain) + _STEPS_PER_COMMAND)
            output = self._run(plain, (), context, checked=checked)
            return doubtful(output) if simple.before in ("&&", "||") else output
        expanders = self._expanders(simple, context)
        once = len(expanders) == 1 and simple.before not in ("&&", "||")
        outputs = []
        for expander in expanders:
            argv: list[str] = []
            assignments = []
            for word in simple.words:
                if (not argv or argv[0] in DECLARATIONS) and _is_assignment(word):
                    assignments.append(expander.text(word))
                else:
                    argv += expander.fields(word)
            if (
                assignments
                and argv[:1] in (["declare"], ["typeset"], ["local"])
                and not {"-n", "-l", "-u"}.isdisjoint(argv)
            ):  # `declare` alters such a value
                assignments = [assignment + UNKNOWN for assignment in assignments]
            for assignment in assignments:
                lasting = not argv or argv[0] in DECLARATIONS
                self._assign(assignment, context, lasting=lasting, certain=once and context.certain)
            files, stdin = read_redirects(simple, expander, context.stdin, self._saved)
            here = context if stdin is context.stdin else context.fed(stdin)
            outputs.append(self._run(argv, files, here, checked=checked))
        diverted = any(">" in each.operator and each.descriptor != "2" for each in simple.redirects)
        if diverted and is_silenced(simple):
            outputs = [each._replace(text=each.text.replace(SECRET, UNKNOWN)) for each in outputs]
        return outputs[0] if once and not diverted else doubtful(joined(outputs))

    def export(self, name: str, value: str, context: Context) -> None:
        self.script.assignments.append((name, value))
        if name in _COMMAND_VARIABLES and UNKNOWN not in value:
            self._text(value, self._subshell(context).fed(None))

    def _assign(self, assignment: str, context: Context, *, lasting: bool, certain: bool) -> None:
        if not (match := ASSIGNMENT.match(assignment)):
            return
        name, index, appends = match.groups()
        value = assignment[match.end() :]
        self.export(name, value, context)
        if lasting:
            scope = context.scope
            earlier = scope.variables.get(name, (UNKNOWN,))
            self.budget.spend(len(earlier), chars=sum(map(len, earlier)) + len(earlier) * len(value))
            values = [start + value for start in earlier] if appends else [value]
            if index:  # the array as a whole is no longer known
                values.append(UNKNOWN)
            scope.assign(name, values, certain=certain and not index)

    def _run(self, argv: Sequence[str], files: Files, context: Context, *, checked: bool = False) -> Stream:
        name = argv[0] if argv else ""
        program, args = program_of(name, tuple(argv[1:]))
        scope, stdin = context.scope, context.stdin
        self.budget.spend(len(args), chars=sum(map(len, args)) + (len(stdin.text) if stdin else 0))
        wrapped = unwrap(program, args, stdin)
        if code := self._saved.code_run_by(name, args, code_of(program, args, stdin)):
            code = with_source_examined(code)
        own_args = tuple(wrapped.own_args) if wrapped else args
        command = Command(
            program, own_args, scope.folders, files, stdin, context.wrappers, code, context.typed
        )
        self.script.commands.append(command)
        apply_builtin(command, scope, checked=checked)
        if program == "alias":
            for alias, _, text in (arg.partition("=") for arg in args if "=" in arg):
                self._define(alias, parse(text.rstrip("; \n") + ' "$@"', self.budget))
        outputs = [self._call(name, args, context)] if name in self._functions else []
        if code and code.is_shell:
            outputs.append(self._shell_code(program, code, context))
        if wrapped:
            outputs += self._wrapped(program, wrapped, context, checked=checked)
        output = joined(outputs) if outputs else self._saved.read_by(command, output_of(command))
        if stdin and outputs:
            output = output._replace(programs=output.programs | stdin.programs)
        if SECRET in output.text and not outputs and not (stdin and SECRET in stdin.text):
            self.secret_sources.append(context.typed)
        if is_unsure(program):
            self.script.unknown_programs.append(command)
            output = self._perhaps(guesses(command), context, output)
        if (code and not code.is_shell) or program.endswith("awk"):
            home = scope.variables.get("HOME", (UNKNOWN,))[-1]
            output = self._perhaps(
                commands_in(command, home, self.budget), context.fed(input_of(command)), output
            )
        self.budget.spend(len(output.programs) // 10, chars=len(output.text))
        self._saved.note(command, output)
        return output

    def _shell_code(self, program: str, code: Code, context: Context) -> Stream:
        inside = context if program in ("eval", "source", ".") else self._subshell(context)
        if code.args:
            inside.scope.positional = code.args
        if code.origin != "file":
            return self._text(code.stream.text, inside.fed(None) if code.origin == "stream" else inside)
        with suppress(Unparsable):  # it may be in any language, and be only partly known
            if not is_unknown(code.stream.text):
                return self._text(code.stream.text, inside.fed(None))
        return Stream()

    def _wrapped(self, program: str, wrapped: Wrapped, context: Context, *, checked: bool) -> list[Stream]:
        inside = replace(context.inside(), wrappers=(*context.wrappers, program))
        if not wrapped.passes_stdin:
            inside = inside.fed(None)
        if wrapped.folder:
            inside = self._subshell(inside)
            inside.scope.folders = moved(inside.scope.folders, wrapped.folder)
        outputs = []
        for inner in filter(None, wrapped.commands):
            self.budget.spend(_STEPS_PER_COMMAND)
            start = next((at for at, arg in enumerate(inner) if not ASSIGNMENT.match(arg)), len(inner))
            for assignment in inner[:start]:
                self._assign(assignment, inside, lasting=False, certain=False)
            outputs.append(
                self._run(inner[start:] or ["env"] * (program == "env"), (), inside, checked=checked)
            )
        outputs += [self._text(text, self._subshell(inside)) for text in wrapped.scripts if text]
        for line in wrapped.typed.splitlines():
            with suppress(Unparsable):
                self._text(line, self._subshell(inside))
        return outputs

    def _perhaps(
        self, steps: Iterable[tuple[str, Sequence[str]]], context: Context, output: Stream
    ) -> Stream:
        """Follows what a command may amount to. A guess that makes no sense is no fault of the command."""
        doubts = len(self.script.unknown_programs)
        inside = self._subshell(context.inside())
        for typed, step in steps:
            self.budget.spend(_STEPS_PER_COMMAND)
            here = inside.at(typed)
            with suppress(Unparsable):
                result = self._text(step, here) if isinstance(step, str) else self._run(step, (), here)
                output = Stream(
                    SECRET if SECRET in result.text else output.text, output.programs | result.programs
                )
        del self.script.unknown_programs[doubts:]
        return output

    def _text(self, source: str, context: Context) -> Stream:
        if is_unknown(source) and SHELL_SETUP not in source:
            source = UNKNOWN  # a whole script in a variable is more in doubt than a program's name
        return self.tree(parse(source, self.budget), context.inside())

    def _call(self, name: str, args: tuple[str, ...], context: Context) -> Stream:
        if (forks := dict(context.calls).get(name)) is not None:
            if context.forks > forks:
                self.script.fork_bombs.append(context.typed)
            return Stream()
        body = self._functions[name]
        self._uncalled = [entry for entry in self._uncalled if entry[1] is not body]
        scope = context.scope
        outer, scope.positional = scope.positional, args
        output = self.tree(body, replace(context.inside(), calls=(*context.calls, (name, context.forks))))
        scope.positional = outer
        return output


def _plain_words(simple: Simple) -> list[str]:
    """Its words, if it assigns nothing and none of them needs expanding."""
    words = [word for word in simple.words if isinstance(word, str)]
    return (
        words
        if words and len(words) == len(simple.words) and "=" not in words[0] and words[0] not in DECLARATIONS
        else []
    )


def _is_assignment(word: Word) -> bool:
    if isinstance(word, str):
        return bool(ASSIGNMENT.match(word))
    first = word[0]
    if not isinstance(first, Text) or first.quoted:
        return False
    return bool(ASSIGNMENT.match("".join(part.text if isinstance(part, Text) else "$" for part in word)))
