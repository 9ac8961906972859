"""Finds what is wrong with a policy's lists before a call does."""

from guardq.policy import Policy
from guardq.verdict import Guard, Reason
from guardq_worker.errors import CannotJudge
from guardq_worker.guards.addresses import address_range
from guardq_worker.guards.rules.blocked_patterns import compiled_patterns
from guardq_worker.guards.rules.domains import allowlist
from guardq_worker.guards.rules.findings import rules_off


def check_policy(guard: Guard, policy: Policy) -> None:
    """Raises CannotJudge with the cause."""
    if guard.key("allow_rules"):
        rules_off(policy)
    if guard is Guard.NETWORK:
        compiled_patterns(policy.blocked_patterns or ())
        allowlist(policy.allowed_domains or ())
        for domains in policy.agent_overrides.values():
            allowlist(tuple(map(str, domains)) if isinstance(domains, list) else ())
    if guard is Guard.WEB:
        try:
            for entry in policy.allowed_hosts:
                address_range(entry)
        except ValueError as error:
            raise CannotJudge(
                Reason.BAD_REQUEST, f"An entry of allowedHosts is not valid: {error}."
            ) from None
