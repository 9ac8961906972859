"""The names that adapters and workers share in Redis."""

import re
from dataclasses import dataclass

from guardq.guards import NAMESPACE_PATTERN, Guard

DEFAULT_NAMESPACE = "guardq"
RQ_JOB_PREFIX = "rq:job:"


@dataclass(frozen=True)
class Keys:
    namespace: str = DEFAULT_NAMESPACE

    def __post_init__(self) -> None:
        if not re.fullmatch(NAMESPACE_PATTERN, self.namespace):
            raise ValueError("A namespace is 1 to 40 letters, digits, dashes or underscores.")

    def queue_name(self, guard: Guard) -> str:
        return f"{self.namespace}:{guard}"

    def queue(self, guard: Guard) -> str:
        return f"rq:queue:{self.queue_name(guard)}"

    def job_id(self, request_id: str) -> str:
        return f"{self.namespace}-{request_id}"

    def job(self, request_id: str) -> str:
        return RQ_JOB_PREFIX + self.job_id(request_id)

    def reply(self, request_id: str) -> str:
        return f"{self.namespace}:reply:{request_id}"

    def presence(self, guard: Guard) -> str:
        """A channel that carries no message: its subscribers are the guard's workers, however busy."""
        return f"{self.namespace}:presence:{guard}"

    @property
    def worker_audit(self) -> str:
        return f"{self.namespace}:audit:workers"

    @property
    def flagged_audit(self) -> str:
        """The workers' warnings and blocks once more, where passes cannot push them out."""
        return f"{self.namespace}:audit:flagged"

    @property
    def adapter_audit(self) -> str:
        """Apart from the workers' stream, so that a gateway cannot forge or trim that one."""
        return f"{self.namespace}:audit:adapters"
