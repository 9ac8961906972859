"""Where in a script the walk is."""

from dataclasses import dataclass

from guardq_worker.shell.expansion import Scope
from guardq_worker.shell.script import MAX_NESTING, Stream, TooComplex


@dataclass(slots=True)
class Context:
    """It is never changed, only copied. `dataclasses.replace` is too slow for the common copies."""

    scope: Scope
    stdin: Stream | None = None
    certain: bool = True  # it runs exactly once
    forks: int = 0
    wrappers: tuple[str, ...] = ()
    calls: tuple[tuple[str, int], ...] = ()  # the functions being called, each with `forks` at its start
    depth: int = 0
    typed: tuple[str, ...] = ()

    def inside(self) -> "Context":
        if self.depth > MAX_NESTING:
            raise TooComplex
        return Context(
            self.scope, self.stdin, False, self.forks, self.wrappers, self.calls, self.depth + 1, self.typed
        )

    def at(self, typed: str) -> "Context":
        trail = (*self.typed, typed)
        return Context(
            self.scope, self.stdin, self.certain, self.forks, self.wrappers, self.calls, self.depth, trail
        )

    def fed(self, stdin: Stream | None, *, forks: int = 0, scope: Scope | None = None) -> "Context":
        return Context(
            scope or self.scope,
            stdin,
            self.certain,
            self.forks + forks,
            self.wrappers,
            self.calls,
            self.depth,
            self.typed,
        )
