"""The policy in force, which follows the file."""

from guardq_worker.policy.fleet_policy import FleetPolicy
from guardq_worker.settings import Settings


class PolicyWatcher:
    def __init__(self, settings: Settings) -> None:
        self.current = FleetPolicy(settings.allowed_phrases)
        self.error: str | None = None

    def poll(self) -> None:
        """Call it about twice a second."""
