"""The rows that measure `flow` and `reply`."""

import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count

from guardq import Client
from guardq.limits import MAX_TEXT_CHARS
from guardq.policy import MAX_TIMEOUT_MS
from guardq.verdict import Guard, Reason
from guardq_worker.errors import SetupError
from guardq_worker.tools.bench.figures import Comparison, Run, Side, in_turns
from guardq_worker.tools.bench.rig import Payload, Rig

_TRIPS = 100
_TURNS_A_ROUND = 5
_REPLY_CHARS = 400
_PARAGRAPH_CHARS = 2000


def leaks(rig: Rig) -> Iterator[Comparison]:
    with (
        rig.fleet(rig.page_model, Guard.COMMAND, Guard.FLOW, Guard.REPLY) as fleet,
        Client(fleet.url) as client,
    ):
        yield from _usual_calls(rig, client)
        yield from _growth(rig, client)


def _usual_calls(rig: Rig, client: Client) -> Iterator[Comparison]:
    numbers = count()

    def command() -> Payload:
        return {
            "toolName": "exec",
            "params": {"command": f"git log -{next(numbers)} --oneline | grep -i fix"},
        }

    def mail() -> Payload:
        params = {"to": "ana@bench.example", "subject": "Notes", "body": rig.texts.prose(_REPLY_CHARS)}
        return {"toolName": "send_email", "params": params}

    def turn(guard: Guard, payload: Callable[[], Payload]) -> Callable[[int], Run]:
        return lambda _: _timed(client, guard, [payload() for _ in range(rig.sized(_TRIPS))], "usual")

    client.check(Guard.FLOW, "Send my notes to ana@bench.example", session_id="usual", owner=True)
    _timed(client, Guard.FLOW, [{"toolName": "web_fetch", "result": _article(rig, 20_000)}], "usual")
    for work, guard, payload in (
        ("a shell command", Guard.FLOW, command),
        ("an e-mail", Guard.FLOW, mail),
        ("an answer", Guard.REPLY, lambda: {"text": rig.texts.prose(_REPLY_CHARS)}),
    ):
        sides = turn(guard, payload), turn(Guard.COMMAND, command)
        in_turns(1, *sides)
        ours, theirs = in_turns(rig.rounds * _TURNS_A_ROUND, *sides)
        pair = Side.by_wait(guard, ours), Side.by_wait(Guard.COMMAND, theirs)
        yield Comparison(f"Round trip for the {guard} guard on {work}", *pair, at_most=2, kind="cost")


def _growth(rig: Rig, client: Client) -> Iterator[Comparison]:
    longest = min(MAX_TEXT_CHARS, rig.sized(MAX_TEXT_CHARS))
    sessions = map(str, count())

    def turn(guard: Guard, wrap: Callable[[str], Payload], texts: int) -> Callable[[int], Run]:
        return lambda _: _timed(
            client, guard, [wrap(_article(rig, longest // texts)) for _ in range(texts)], next(sessions)
        )

    shapes: Sequence[tuple[str, Guard, Callable[[str], Payload]]] = (
        ("result", Guard.FLOW, lambda text: {"toolName": "web_fetch", "result": text}),
        ("call", Guard.FLOW, lambda text: {"toolName": "write", "params": {"path": "a.md", "content": text}}),
        ("answer", Guard.REPLY, lambda text: {"text": text}),
    )
    for work, guard, wrap in shapes:
        one, ten = in_turns(rig.rounds, turn(guard, wrap, 1), turn(guard, wrap, 10))
        pair = Side.by_duration("whole", one), Side.by_duration("in ten parts", ten)
        # Linear growth gives 1, and quadratic 10.
        yield Comparison(
            f"The longest {work} for {guard}, over its ten parts", *pair, at_most=1.5, kind="cost"
        )


def _article(rig: Rig, chars: int) -> str:
    paragraphs = (
        f"{rig.texts.prose(_PARAGRAPH_CHARS)} ![Chart](chart-{n}.png) [More](https://bench.example/{n})"
        for n in range(chars // _PARAGRAPH_CHARS + 1)
    )
    return "\n\n".join(paragraphs)[:chars]


def _timed(client: Client, guard: Guard, payloads: Sequence[Payload], session_id: str) -> Run:
    waits = []
    for payload in payloads:
        sent = time.perf_counter()
        verdict = client.check(guard, payload, session_id=session_id, timeout_ms=MAX_TIMEOUT_MS)
        waits.append(time.perf_counter() - sent)
        if verdict.reason is not Reason.CLEAN:
            raise SetupError(
                f"The {guard} guard said {verdict.reason}, so its time would mislead: {verdict.detail}"
            )
    return Run(sum(waits), waits)
