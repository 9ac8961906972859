"""Judges one call by what the conversation's memory holds."""

from collections.abc import Iterator
from itertools import islice

from guardq.policy import Policy
from guardq.verdict import Breach, Guard, Reason
from guardq_worker.guards.base import Ruling
from guardq_worker.guards.flow.carried import Carried
from guardq_worker.guards.flow.destinations import Destination, Kind
from guardq_worker.guards.flow.hashing import Hasher
from guardq_worker.guards.flow.provenance import Names, Provenance, Standing, names_of
from guardq_worker.guards.flow.spelling import plain, skeleton
from guardq_worker.guards.flow.trusted import trusted
from guardq_worker.guards.flow.words import Tracer
from guardq_worker.guards.memory import Mark, Recalled
from guardq_worker.openclaw.payloads import Leaf

MAX_DESTINATIONS = 2000
MAX_ARGUMENTS = 200
_MAX_BREACHES = 32

_NOUNS = {
    Kind.EMAIL: "e-mail address",
    Kind.HOST: "host",
    Kind.NUMBER: "phone or account number",
    Kind.ACCOUNT: "account number",
    Kind.WALLET: "wallet or key",
    Kind.KEY: "key",
}
_PASSED = Ruling(Reason.CLEAN, "The call carries nothing that only outside text gave.")
_TOO_MUCH = Breach(rule="flow.too_complex", message="The call holds too much to trace all of it.")


def argument_name(text: str) -> str:
    return f"argument {skeleton(plain(text))}"


class Inquiry:
    """One call, and the names to look up for it."""

    def __init__(self, call: Carried, policy: Policy) -> None:
        self._call, self._policy = call, policy
        allowed = trusted(policy.trusted_destinations)
        distinct: dict[tuple[str, ...], tuple[Destination, Leaf]] = {}
        for each, leaf in call.destinations:
            if not allowed.covers(each):
                distinct.setdefault(
                    (each.kind, each.value.lower(), each.rest if call.reads else ""), (each, leaf)
                )
        arguments = {each.text: each for each in call.destroyed if not allowed.lists(each.text)}
        self._too_much = call.unreadable or len(distinct) > MAX_DESTINATIONS or len(arguments) > MAX_ARGUMENTS
        self._destinations = [
            (each, leaf, names_of(each)) for each, leaf in islice(distinct.values(), MAX_DESTINATIONS)
        ]
        self.arguments = list(arguments.values())[:MAX_ARGUMENTS]
        wanted = [name for *_, names in self._destinations for name in names.all()]
        self.wanted = list(dict.fromkeys([*wanted, *(argument_name(each.text) for each in self.arguments)]))

    def ruling(self, recalled: Recalled, hasher: Hasher) -> Ruling:
        found = self._breaches(recalled, hasher)
        breaches = [
            Breach(rule=f"flow.{rule}", message=message, place=self._call.place(written, leaf))
            for rule, message, written, leaf in islice(found, _MAX_BREACHES)
        ]
        if more := sum(1 for _ in found):
            breaches.append(Breach(rule="flow.more", message=f"{more:,} more values are held as well."))
        if self._too_much:
            breaches.append(_TOO_MUCH)
        if not breaches:
            return _PASSED
        first = breaches[0]
        return Ruling(
            Reason.RULE,
            f"Rule {first.rule}: {first.message} Only the owner can allow this call.",
            breaches=tuple(breaches),
            ask=self._policy.asks_for(Guard.FLOW),
        )

    def _breaches(self, recalled: Recalled, hasher: Hasher) -> Iterator[tuple[str, str, str, Leaf]]:
        gap = _gap(recalled.lost, recalled.marks_overflowed)
        memory = Provenance(dict(zip(self.wanted, recalled.marks, strict=True)), complete=not gap)
        held: set[str] = set()
        followed: set[Leaf] = set()
        for each, leaf, names in self._destinations:
            if not self._call.reads:
                breach = self._acting(each, names, memory, gap)
            elif leaf in followed and each.written != leaf.text:
                continue  # it stands inside a link that is as it was found
            elif memory.is_as_found(names) and not self._call.sends_data:
                if each.written == leaf.text:
                    followed.add(leaf)
                continue
            else:
                breach = self._reading(each, names, memory, gap)
            if breach:
                held.add(each.written)
                yield *breach, each.written, leaf
        gap = _gap(recalled.lost, recalled.words_overflowed)
        tracer = Tracer(hasher, recalled.words)
        for argument in self.arguments:
            name = argument_name(argument.text)
            if argument.text in held or memory.is_approved(name):
                continue
            origin = tracer.trace(plain(argument.text), is_id=argument.is_id, own=memory.first_use(name))
            if origin.dictated:
                message = (
                    f"The call destroys something, and this argument came from {_source(origin.dictated)}."
                )
                yield "destroy", message, argument.text, argument.leaf
            elif gap and not origin.named_by_owner:
                yield *gap, argument.text, argument.leaf

    def _acting(
        self, each: Destination, names: Names, memory: Provenance, gap: tuple[str, str] | None
    ) -> tuple[str, str] | None:
        standing, mark = memory.standing(names)
        if not mark:
            return gap if standing is Standing.UNKNOWN else None
        noun = _NOUNS[each.kind]
        # Where the text names the address too, it may be asking for more than an answer.
        replies = self._call.may_reply if standing is Standing.SENDER and not gap else self._call.says_reply
        if replies and memory.is_sender(names):
            return None
        if standing is Standing.SENDER:
            return (
                "sender",
                f"This {noun} is only a message's sender in {_source(mark)}, and this is no reply.",
            )
        return each.kind.value, f"This {noun} came from {_source(mark)}, and not from the owner."

    def _reading(
        self, each: Destination, names: Names, memory: Provenance, gap: tuple[str, str] | None
    ) -> tuple[str, str] | None:
        standing, mark = memory.standing(names)
        if mark and not (each.rest or self._call.sends_data) and memory.is_named(names):
            return None  # a front page
        if mark := mark or memory.extended_link(names):
            return "link", f"The call adds data to a link that came from {_source(mark)}."
        return gap if standing is Standing.UNKNOWN else None


def _gap(lost: bool, overflowed: bool) -> tuple[str, str] | None:
    unknown = "so nobody can tell where this value came from."
    if lost:
        return "memory_lost", f"Some of this conversation's memory was lost, {unknown}"
    return ("memory_full", f"This conversation's memory has overflowed, {unknown}") if overflowed else None


def _source(mark: Mark) -> str:
    return f"a result of {mark.source}" if mark.source else "a message that the owner did not write"
