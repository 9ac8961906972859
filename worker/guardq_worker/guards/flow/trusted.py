"""The operator's `trustedDestinations`."""

from fnmatch import fnmatchcase
from functools import lru_cache

from guardq.globbing import is_glob
from guardq_worker.guards.flow.destinations import Destination, Kind, Reach, destinations_in
from guardq_worker.guards.flow.provenance import marked_as, names_of
from guardq_worker.guards.memory import Role

_MAX_MATCHED_CHARS = 2000


class Trusted:
    def __init__(self, entries: tuple[str, ...]) -> None:
        self._entries = {entry.strip().lower() for entry in entries}
        self._names: set[str] = set()
        self._globs: list[str] = []
        self._links: list[tuple[str, str]] = []  # an entry with a path trusts only what is under it
        for entry in self._entries:
            host, _, path = entry.rpartition("://")[2].partition("/")
            if path and "." in host and " " not in entry:
                self._links.append((host.removeprefix("www."), path.rstrip("/")))
            elif is_glob(entry):
                self._globs.append(host)
            else:
                for each in destinations_in(entry, Reach.ADDRESS)[:1]:
                    self._names.update(marked_as(Role.FIELD, each))

    def covers(self, destination: Destination) -> bool:
        if not self._entries:
            return False
        value, exact = destination.value.lower()[-_MAX_MATCHED_CHARS:], names_of(destination).exact
        is_host = destination.kind is Kind.HOST
        if value in self._entries or not self._names.isdisjoint(exact[:1] if is_host else exact):
            return True
        spellings = [value]
        if is_host and f"www.{value}" in destination.written.lower():
            spellings.append(f"www.{value}")
        elif destination.kind is Kind.EMAIL:
            spellings.append(destination.written.lower()[-_MAX_MATCHED_CHARS:])
        if any(fnmatchcase(spelling, glob) for glob in self._globs for spelling in spellings):
            return True
        rest = destination.rest.lower()[:_MAX_MATCHED_CHARS]
        return (is_host and ".." not in rest) and any(
            fnmatchcase(value, host) and any(fnmatchcase(rest, path + end) for end in ("", "[/?#]*"))
            for host, path in self._links
        )

    def lists(self, argument: str) -> bool:
        return argument.strip().lower() in self._entries


@lru_cache(maxsize=64)
def trusted(entries: tuple[str, ...]) -> Trusted:
    return Trusted(entries)
