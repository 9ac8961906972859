"""Ask a reader, and see what would be scored."""

import asyncio

import pytest

from guardq.policy import Policy
from guardq.request import Request
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.base import Pending
from guardq_worker.part_size import PartSize
from guardq_worker.text.parts import prepare


def read(reader, payload, guard="web", **policy):
    reading = reader(Request(id="test-request", guard=guard, payload=payload, policy=Policy(**policy)))
    return asyncio.run(reading.finish()) if isinstance(reading, Pending) else reading


def scored(reader, payload, **policy):
    """All the text that a detector would see, uncut."""
    parts = prepare(read(reader, payload, **policy).texts, PartSize(10**6, 10**6, 0))
    return " ".join(part.text for part in parts)


def refusal(reader, payload, **policy):
    with pytest.raises(CannotJudge) as raised:
        read(reader, payload, **policy)
    return raised.value
