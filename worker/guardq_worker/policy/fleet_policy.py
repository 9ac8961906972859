"""What the policy file says of one request."""

from dataclasses import dataclass

from guardq.request import Request


@dataclass(frozen=True)
class FleetPolicy:
    allowed_phrases: tuple[str, ...] = ()
    fingerprint: str = ""

    def apply(self, request: Request) -> Request:
        return request

    def excuses(self, request: Request, text: str) -> bool:
        return False

    def digest(self, text: str) -> str | None:
        return None
