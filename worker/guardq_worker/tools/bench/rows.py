"""Each row of `guardq bench`, by its name."""

from collections.abc import Callable, Iterator

from guardq_worker.tools.bench import (
    leak_rows,
    load_rows,
    mcp_rows,
    model_rows,
    own_detectors,
    queue_rows,
    redact_rows,
)
from guardq_worker.tools.bench.figures import Comparison
from guardq_worker.tools.bench.rig import Rig

MEASURES: dict[str, Callable[[Rig], Iterator[Comparison]]] = {
    "burst": model_rows.burst,
    "long": model_rows.long,
    "page": model_rows.page,
    "cached": queue_rows.cached,
    "commands": queue_rows.commands,
    "workers": model_rows.workers,
    "seen": model_rows.seen,
    "openrouter": queue_rows.openrouter,
    "memory": model_rows.memory,
    "growth": queue_rows.growth,
    "rules": queue_rows.rules,
    "neighbour": load_rows.neighbour,
    "distant": load_rows.distant,
    "throughput": load_rows.throughput,
    "policy": load_rows.policy,
    "redact": redact_rows.redact,
    "leaks": leak_rows.leaks,
    "mcp": mcp_rows.mcp,
    "detectors": own_detectors.detectors,
    "poly-memory": own_detectors.poly_memory,
}
