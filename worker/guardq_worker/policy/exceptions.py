"""One allowed false alarm, as it stands in the policy file."""

from datetime import date, datetime
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from guardq.guards import TEXT_GUARDS, Guard
from guardq_worker.guards.addresses import canonical_host

DIGEST_CHARS = 32
SELF_PROTECTION = "self_protection"


class Allowed(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    guard: Guard
    # Of parts of a text, or else of one whole call.
    digests: tuple[Annotated[str, Field(pattern=rf"^[0-9a-f]{{{DIGEST_CHARS}}}$")], ...] = ()
    rules: tuple[str, ...] = ()  # those that the call may break
    host: str | None = None  # one that `web` may reach, though it is private

    verdict: str | None = None
    added: datetime | date | None = None
    why: str | None = None

    @field_validator("host")
    @classmethod
    def _one_host(cls, host: str) -> str:
        try:
            return canonical_host(host)
        except ValueError:
            raise ValueError("it is one host's name or address") from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.digests) == bool(self.host):
            raise ValueError("an exception has either `digests` or a `host`")
        if self.host and self.guard is not Guard.WEB:
            raise ValueError("only `web` takes a `host`")
        if bool(self.rules) == (self.guard in TEXT_GUARDS):
            raise ValueError("an exception for a call names its `rules`, and one for a text has none")
        if any(rule.partition(".")[0] == SELF_PROTECTION for rule in self.rules):
            raise ValueError(f"{SELF_PROTECTION} has no exceptions")
        return self
