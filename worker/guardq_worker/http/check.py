"""`POST /v1/check`: any guard, with the caller's policy, within what the operator allows."""

import time
from functools import partial
from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator
from starlette.requests import Request
from starlette.responses import Response

from guardq.policy import Policy
from guardq.record import Record
from guardq.request import MAX_NAME_CHARS
from guardq.verdict import RULE_GUARDS, Guard
from guardq_worker.http.checker import Checker, ServeOptions
from guardq_worker.http.wire import Refusal, json_response, parse_body, receive_body, work_on

GATEWAY = "http"


class CallerPolicy(Policy):
    """The policy keys. One that is misspelt is refused."""

    model_config = ConfigDict(extra="forbid")


class CheckRequest(Record):
    """Give either `text` or `payload`."""

    model_config = ConfigDict(extra="forbid")

    guard: Guard = Guard.CHANNEL
    text: str | None = Field(default=None, description="Text to judge. For a rule guard, a shell command.")
    payload: dict[str, Any] | str | None = Field(default=None, description="A hook payload, or a URL.")
    policy: CallerPolicy = Field(default_factory=CallerPolicy)
    agent_id: str | None = Field(default=None, max_length=MAX_NAME_CHARS)
    cwd: str | None = Field(default=None, max_length=4096, description="The agent's working folder.")
    session_id: str | None = Field(default=None, max_length=4096, description="The conversation.")
    sender: str | None = Field(default=None, max_length=4096, description="Who wrote, as `channel:id`.")
    owner: bool | None = Field(default=None, strict=True, description="Whether that is the agent's owner.")

    @model_validator(mode="after")
    def _has_one_input(self) -> Self:
        if (self.text is None) == (self.payload is None):
            raise ValueError("Give either `text` or `payload`.")
        return self

    def as_payload(self) -> str | dict[str, Any]:
        if self.payload is not None:
            return self.payload
        # As an object, so that the web guard reads a text which is only an address, and does not fetch it.
        return (self.text or "") if self.guard in RULE_GUARDS else {"text": self.text}


async def check(checker: Checker, request: Request) -> Response:
    body, arrived = await receive_body(request, checker.options.max_body_bytes), time.monotonic()
    asked = await work_on(body, partial(parse_body, model=CheckRequest))
    _refuse_overreach(asked, checker.options)
    policy = asked.policy.model_dump(by_alias=False, exclude_unset=True, exclude_none=True)
    context = {name: getattr(asked, name) for name in ("agent_id", "cwd", "session_id", "sender", "owner")}
    verdict = await checker.check(
        GATEWAY, asked.guard, asked.as_payload(), since=arrived, **context, **policy
    )
    answer = verdict.model_dump(mode="json", exclude={"cleaned"})  # pydantic cannot write a lone surrogate
    return json_response(answer if verdict.cleaned is None else {**answer, "cleaned": verdict.cleaned})


def _refuse_overreach(asked: CheckRequest, options: ServeOptions) -> None:
    """An adapter trusts its policy, and here a stranger writes it."""
    policy = asked.policy
    # For `reply` the key names hosts of pictures, and opens nothing to a worker.
    if asked.guard is not Guard.REPLY and not set(policy.allowed_hosts) <= set(options.allowed_hosts):
        raise Refusal(403, "allowedHosts may name only hosts that the server was given with --allow-host.")
    overrides = any(isinstance(override, dict) for override in policy.agent_overrides.values())
    # The file guard expands the caller's globs and links on this machine, so its verdicts show what is here.
    if (asked.guard is Guard.FILE or policy.config_path or overrides) and not options.allow_files:
        raise Refusal(
            403, "The file guard and configPath look at the server's own files, so they need --allow-files."
        )
