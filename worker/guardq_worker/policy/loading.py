"""A whole policy, from the file and the settings."""

import hashlib
import json
from collections import defaultdict

from guardq.guards import Guard
from guardq_worker.policy.digest_key import key_path
from guardq_worker.policy.document import Document
from guardq_worker.policy.fleet_policy import FleetPolicy
from guardq_worker.policy.reading import read_exceptions, read_phrases, read_sections


def load_policy(document: Document, key: bytes | None = None, phrases: tuple[str, ...] = ()) -> FleetPolicy:
    """`phrases` are those of the `allowed_phrases` setting. Raises PolicyError."""
    sections, exceptions = read_sections(document), read_exceptions(document)
    phrases = tuple(dict.fromkeys([*phrases, *read_phrases(document)]))
    allowed: dict[Guard, dict[str, frozenset[str]]] = defaultdict(dict)
    for exception in exceptions:
        for digest in exception.digests:
            rules = allowed[exception.guard].get(digest, frozenset())
            allowed[exception.guard][digest] = rules.union(exception.rules)
    hosts = tuple(exception.host for exception in exceptions if exception.host)
    files = (document.path.absolute(), document.path.resolve(), key_path(document.path).absolute())
    return FleetPolicy(
        allowed_phrases=phrases,
        sections=sections,
        allowed=dict(allowed),
        allowed_hosts=hosts,
        protected=tuple(dict.fromkeys(map(str, files))),
        key=key,
        fingerprint=fingerprint(phrases, sorted(sections.items()), allowed, sorted(hosts), key and key.hex()),
    )


def fingerprint(phrases: tuple[str, ...], *rest: object) -> str:
    """Blind to comments, layout and order."""
    content = json.dumps([sorted(phrases), *rest], sort_keys=True, default=sorted).encode()
    return hashlib.sha256(content).hexdigest()[:12]
