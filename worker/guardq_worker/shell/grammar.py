"""The structure of a script, from tree-sitter-bash.

Its grammar is sound, but it splits words differently from bash: it misses a command that starts with a
backslash on a new line, joins two backtick substitutions into one, and overlooks substitutions in
here-documents. So it is given an outline, in which each simple command is an `x`: `if x ; then x | x ; fi`.
Few outlines are in common use, which makes them worth caching.
"""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import tree_sitter_bash
from tree_sitter import Language, Node, Parser

from guardq_worker.shell.script import MAX_NESTING, TooComplex, Unparsable

SLOT = "x"  # in no keyword

_GROUPS = frozenset(
    {"pipeline", "subshell", "compound_statement", "function_definition", "redirected_statement"}
    | {"if_statement", "case_statement", "for_statement", "while_statement"}
)


class Group(NamedTuple):
    kind: str
    children: "tuple[Shape, ...]"


Shape: TypeAlias = Group | int  # the number of a slot


@lru_cache(maxsize=512)
def shape_of(outline: str) -> Group:
    root = Parser(Language(tree_sitter_bash.language())).parse(outline.encode() + b"\n").root_node
    if root.has_error:
        raise Unparsable("its operators, brackets or keywords do not fit together")
    offsets = [offset for offset, char in enumerate(outline) if char == SLOT]
    slots = {offset: number for number, offset in enumerate(offsets)}
    shape = Group("program", _children(root, slots, 0))
    if slots:
        raise Unparsable("part of it has no place in the shell's grammar")
    return shape


def _children(parent: Node, slots: dict[int, int], depth: int) -> tuple[Shape, ...]:
    if depth > MAX_NESTING:
        raise TooComplex
    shapes: list[Shape] = []
    waiting = parent.children[::-1]
    while waiting:  # not recursion: a long `&&` list is a deep tree
        node = waiting.pop()
        if node.type == "command" and (node.child_count > 1 or node.start_byte not in slots):
            raise Unparsable("a keyword is out of place")
        if node.type == "redirected_statement":
            *before, body, redirects = _children(node, slots, depth + 1)
            shapes += [*before, _redirected(body, redirects)]
        elif node.type in _GROUPS:
            shapes.append(Group(node.type, _children(node, slots, depth + 1)))
        elif node.child_count:
            waiting += node.children[::-1]
        elif node.start_byte in slots:
            shapes.append(slots.pop(node.start_byte))
    return tuple(shapes)


def _redirected(body: Shape, redirects: Shape) -> Group:
    """The grammar hangs a redirect on a whole pipeline; the shell gives it to the last stage."""
    if isinstance(body, Group) and body.kind == "pipeline":
        return Group("pipeline", (*body.children[:-1], _redirected(body.children[-1], redirects)))
    return Group("redirected_statement", (redirects, body))
