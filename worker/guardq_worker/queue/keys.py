"""The names in Redis that only workers use."""

from guardq.keys import Keys
from guardq.verdict import Guard

# In RQ's hash for a worker.
WORKER_DETECTORS_FIELD = "guardq_detectors"  # JSON, guard to detector
WORKER_FINGERPRINTS_FIELD = "guardq_fingerprints"  # JSON, guard to its detectors' fingerprint
WORKER_AUDIT_LENGTH_FIELD = "guardq_audit_length"
WORKER_MISSING_RIGHTS_FIELD = "guardq_missing_rights"  # the ACL rules that it lacks, one a line
WORKER_VERSION_FIELD = "guardq_version"
WORKER_POLICY_FIELD = "guardq_policy"  # the fingerprint of the policy in force
WORKER_POLICY_ERROR_FIELD = "guardq_policy_error"  # why the file is not in force, or empty

COST_FIELD = "openrouter_usd"  # in `totals`


class FleetKeys(Keys):
    def held(self, guard: Guard, worker: str) -> str:
        """The ids of the jobs that a worker has in hand."""
        return f"{self.namespace}:held:{guard}:{worker}"

    def inbox(self, guard: Guard, worker: str) -> str:
        """Where a blocking move drops an id, on its way to `held`."""
        return f"{self.namespace}:inbox:{guard}:{worker}"

    @property
    def leases(self) -> str:
        """`guard:worker`, scored by when it counts as dead, on Redis's clock."""
        return f"{self.namespace}:leases"

    def triage_lock(self, guard: Guard) -> str:
        return f"{self.namespace}:triage:{guard}"

    def offers(self, guard: Guard) -> str:
        """The channel on which a guard's workers offer each other slices of long texts."""
        return f"{self.namespace}:crew:{guard}"

    def slices(self, job_id: str) -> str:
        return f"{self.namespace}:slices:{job_id}"

    def slice_scores(self, job_id: str) -> str:
        return f"{self.namespace}:slice-scores:{job_id}"

    @property
    def cache(self) -> str:
        return f"{self.namespace}:cache:new"

    @property
    def old_cache(self) -> str:
        return f"{self.namespace}:cache:old"

    @property
    def totals(self) -> str:
        return f"{self.namespace}:totals"
