"""The names under which a destination is remembered, and what their marks say about whose idea it was."""

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from itertools import takewhile
from typing import NamedTuple

from guardq_worker.guards.flow.destinations import Destination, Kind
from guardq_worker.guards.flow.hosts import lineage
from guardq_worker.guards.flow.spelling import skeleton
from guardq_worker.guards.memory import Mark, Role

_LONGEST_PHONE = 15
_SUBSCRIBER_DIGITS = 9  # what a phone number keeps with or without its country's code


class Names(NamedTuple):
    """Trust goes by the exact spelling and suspicion by the skeleton, so a look-alike borrows no trust."""

    exact: list[str]  # the value itself first, and then whatever else the owner may have called it
    alike: list[str]  # its skeleton first, and then a host's parents
    site: str = ""  # the registered name that a host is under
    link: str = ""
    page: str = ""  # the link without its query
    whole_host: str = ""  # the owner named the host itself, and not just a page on it

    def all(self) -> list[str]:
        return [name for name in (*self.exact, *self.alike, *self[2:]) if name]


def names_of(destination: Destination) -> Names:
    kind, value = destination.kind, destination.value
    exact, alike = value.lower(), skeleton(value)
    if kind is Kind.HOST:
        family, rest = lineage(alike), skeleton(destination.rest)
        return Names(
            [f"host {exact}"],
            [f"host {name}" for name in family],
            f"site {family[-1]}",
            f"link {alike}/{rest}",
            f"link {alike}/{rest.partition('#')[0].partition('?')[0].rstrip('/')}",
            f"whole {exact}",
        )
    if kind is Kind.NUMBER and len(value.lstrip("+0")) <= _LONGEST_PHONE:
        tail = value.lstrip("+0")[-_SUBSCRIBER_DIGITS:]
        # A number with a country's code is trusted as one without, and the reverse, but not as another's.
        return Names(
            [f"number {value}", f"{'local' if value[0] == '+' else 'abroad'} {tail}"], [f"phone {tail}"]
        )
    return Names([f"{kind} {exact}"], [f"{kind} {alike}"])


def marked_as(role: Role, destination: Destination) -> list[str]:
    """The names to mark when a destination comes in this role."""
    names = names_of(destination)
    if role in (Role.OUTSIDE, Role.SENDER):
        marked = [names.alike[0], names.site, names.link, names.link.partition("#")[0], names.page]
        if role is Role.SENDER:
            marked += marked_as(Role.FIELD, destination)
    elif role is Role.USED:
        marked = [names.exact[0], names.link if destination.rest else ""]
    elif destination.kind is Kind.NUMBER and len(names.exact) > 1:
        tail = names.exact[1].partition(" ")[2]
        marked = [names.exact[0], f"{'abroad' if destination.value[0] == '+' else 'local'} {tail}"]
    elif role is Role.FIELD:
        marked = [names.exact[0], names.link]
    else:
        marked = [names.exact[0], names.alike[0], names.site, names.link]
        if role is Role.APPROVED or not destination.rest:
            marked.append(names.whole_host)
    return [name for name in marked if name]


class Standing(Enum):
    TRUSTED = auto()
    UNKNOWN = auto()  # nothing gave it, so it is the agent's own
    SENDER = auto()
    OUTSIDE = auto()


class Provenance:
    def __init__(self, marks: Mapping[str, Mapping[Role, Mark]], *, complete: bool) -> None:
        self._marks, self._complete = marks, complete

    def standing(self, names: Names) -> tuple[Standing, Mark | None]:
        if self._by_owner(names.exact):
            return Standing.TRUSTED, None
        suspects = [*names.alike, names.site]
        if names.exact[0] == names.alike[0]:
            suspects[1:] = takewhile(lambda parent: not self._by_owner([parent]), suspects[1:])
        outside, sender = self._first(Role.OUTSIDE, suspects), self._first(Role.SENDER, suspects)
        suspicion = min(filter(None, (outside, sender)), default=None)
        used = self._first(Role.USED, names.exact[:1])
        if listed := self._first(Role.FIELD, names.exact):
            doubted = not self._complete or (suspicion and suspicion.text < listed.text)
            # A tool that repeats what a call gave it is no witness.
            if not (doubted and used and used.text < listed.text):
                return Standing.TRUSTED, None
        if not suspicion:
            return Standing.UNKNOWN, None
        if self._complete and used and used.text < suspicion.text and used.source == suspicion.source:
            return Standing.UNKNOWN, None  # the agent chose it, and the tool's answer repeats it
        return (Standing.OUTSIDE, outside) if outside else (Standing.SENDER, sender)

    def is_sender(self, names: Names) -> bool:
        return bool(self._first(Role.SENDER, names.exact))

    def is_as_found(self, names: Names) -> bool:
        """A link that a call carried before any text had it may come back as an echo."""
        marks = dict(self._marks.get(names.link, {}))
        used = marks.pop(Role.USED, None)
        return self._by_owner([names.link]) or any(
            not used or mark.text <= used.text for mark in marks.values()
        )

    def is_named(self, names: Names) -> bool:
        """Whether outside text gave this very host, so that its name holds no data."""
        bare = names.alike[0] == names.alike[-1]
        return bare or bool(self._first(Role.OUTSIDE, names.alike[:1]))

    def extended_link(self, names: Names) -> Mark | None:
        """Where the link was found to which this one adds a query. A page can ask that for its own host."""
        if names.link == names.page or self._by_owner([names.whole_host, names.page]):
            return None
        found, used = self._first(Role.OUTSIDE, [names.page]), self.first_use(names.link)
        return None if found and used and used.text < found.text else found

    def first_use(self, name: str) -> Mark | None:
        return self._first(Role.USED, [name])

    def is_approved(self, name: str) -> bool:
        return self._by_owner([name])

    def _by_owner(self, names: list[str]) -> bool:
        return bool(self._first(Role.OWNER, names) or self._first(Role.APPROVED, names))

    def _first(self, role: Role, names: Iterable[str]) -> Mark | None:
        marks = (self._marks.get(name, {}).get(role) for name in names)
        return min(filter(None, marks), default=None)
