"""Typed text, which may be half a script, or meant for a program that is no shell."""

import re
from collections.abc import Iterator, Mapping

from guardq_worker.shell.script import Budget, Script, Unparsable
from guardq_worker.shell.walk import analyse

# Coarsest first, so that whatever does parse keeps its pipes and quotes.
_CUTS = (re.compile(r"\n"), re.compile(r";|&&|\|\|"), re.compile(r"[&|()`]"))
_KEYWORDS = re.compile(r"\A(?:\s*+(?:if|then|elif|else|while|until|do|[{!])(?=\s))++")
_NOISE = re.compile(r"""['"\\{}\[\]]""")


def analyse_typed(source: str, cwd: str, variables: Mapping[str, str], budget: Budget) -> Script:
    """Where the whole does not parse, judges every piece that could be a command."""

    def scripts(text: str, cuts: tuple[re.Pattern[str], ...]) -> Iterator[Script]:
        budget.spend(1 + len(variables))
        try:
            yield analyse(text, cwd, variables, budget, within=source)
        except Unparsable:
            if cuts:
                for piece in cuts[0].split(text):
                    yield from scripts(_KEYWORDS.sub("", piece), cuts[1:])
            elif (plain := _NOISE.sub("", text)) != text:
                yield from scripts(plain, ())

    whole = Script()
    for script in scripts(source, _CUTS):
        whole.extend(script)
    return whole
