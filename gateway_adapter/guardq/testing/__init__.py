"""For testing code that uses guardq, with no server and no model."""

from guardq.testing.fleet import FakeFleet

__all__ = ["FakeFleet"]
