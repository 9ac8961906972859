"""The `guardq_fleet` fixture. pytest loads this in every run, so it imports nothing until a test asks."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from guardq.testing import FakeFleet


@pytest.fixture
def guardq_fleet() -> Iterator["FakeFleet"]:
    """A running FakeFleet. It passes everything until words are added to its `block` or `warn`."""
    from guardq.testing import FakeFleet

    with FakeFleet() as fleet:
        yield fleet
