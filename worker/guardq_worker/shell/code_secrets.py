"""Whether an expression in another language shows a secret variable, or the whole environment."""

import re

from guardq_worker.shell.code_values import Values
from guardq_worker.shell.script import SECRET
from guardq_worker.shell.secrets import is_secret_name

_ENVIRONMENT = r"(?:\benviron\b|\b(?:process|Bun|Deno)\.env\b|\bENV(?:IRON)?\b|\$_ENV\b|\bgetenv\b)"
_LOOK_UP = r"""(?:(?:\.get|\.fetch)?[(\[{]["']?|\.(?!items|copy|values|to_?[hO]|inspect|each))"""
_VARIABLE = re.compile(rf"{_ENVIRONMENT}{_LOOK_UP}?(\w*)")
_BOUND_VARIABLE = re.compile(rf"(?:dict\()?(?:os\.)?{_ENVIRONMENT}")
# These pass the environment on, or tell only whether a variable is set, or which are.
_ONLY_WHETHER = re.compile(
    r"(?:bool|len|Boolean|keys|sorted|list)\((?![\w.]*\.(?:items|values))[^()]*+(?:\([^()]*+\))?\)"
    rf"|\benv ?[=:] ?[{{(\w*. ]{{0,12}}{_ENVIRONMENT}"
    rf"|(?:(?<!for \w )\bin|!!|\bif) ?(?:os\.)?{_ENVIRONMENT}(?!\.items)"
    rf"""|{_ENVIRONMENT}{_LOOK_UP}\w++["']?[)\]]? ?(?:is\b|[=!]=|\?[^?.]|\.length)"""
)
_WORDS = re.compile(r"""(?<![\w\])}])(["'])\w[\w ,.:=-]*+\1""")
_NAME = re.compile(r"""(?<![\w.'"])\w++(?![.(\[])""")


def prints_secret(expression: str, values: Values) -> bool:
    if SECRET in expression:  # the shell put it there
        return True
    if not values.mentions_environment:
        return False
    bound = (each for name in dict.fromkeys(_NAME.findall(expression)) for each in values.bound_to(name))
    return any(map(_shows_secret, [expression, *filter(_BOUND_VARIABLE.match, bound)]))


def _shows_secret(expression: str) -> bool:
    code = _WORDS.sub(
        lambda text: "" if " " in text[0] or text[0][1:-1] in ("ENV", "environ") else text[0], expression
    )
    return any(not name or is_secret_name(name) for name in _VARIABLE.findall(_ONLY_WHETHER.sub("", code)))
