"""One base with our changes to it: a logit for every run of tokens, on each surface."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from guardq_worker.detectors.mini.bases import Base
from guardq_worker.detectors.mini.tokens import Place, Vocabulary, run_means, windows
from guardq_worker.detectors.mini.weights import Floats, merge, read_base, read_changes
from guardq_worker.detectors.mini.words import WordVectors
from guardq_worker.detectors.runtime import Session, derived_folder, machine_tag, open_session, save_prepacked
from guardq_worker.errors import SetupError

# Raise this with any change to the tokenizer, the windows or what the graph computes: cached scores go by it.
_METHOD_VERSION = 1
_GRAPH_VERSION = 2
_GRAPH_NAME = "encoder.onnx"


@dataclass(frozen=True)
class Window:
    places: list[Place]  # of its tokens
    logits: Floats  # [runs, surfaces]


@dataclass(frozen=True)
class Encoder:
    digest: str
    vocabulary: Vocabulary
    words: WordVectors
    session: Session

    def read(self, text: str, offset: int = 0) -> Iterator[Window]:
        """`offset` is added to every place."""
        tokens, places = self.vocabulary.encode_with_places(text)
        if offset:
            places = [(start + offset, end + offset) for start, end in places]
        for window in windows(range(len(tokens))):
            span = slice(window[0], window[-1] + 1)
            words = self.words.of(self.vocabulary.enclose(tokens[span]))
            (by_token,) = self.session.run(None, {"words": words})
            yield Window(places[span], np.stack([run_means(column) for column in by_token[1:-1].T], axis=1))


def open_encoder(
    base: Base, path: Path, *, cache_dir: Path, threads: int, graph_cache: Path | None = None
) -> Encoder:
    """`path` is a file of changes. Its graph is kept in `graph_cache`, or else beside the base."""
    try:
        weights = path.read_bytes()
    except OSError as error:
        raise SetupError(f"Cannot read {base.name}'s weights, {path}: {error.strerror}.") from error
    digest = hashlib.sha256(f"{_METHOD_VERSION} {base.revision} ".encode() + weights).hexdigest()[:16]
    hub = base.on_hub(cache_dir)

    def build(draft: Path) -> None:
        from guardq_worker.detectors.mini.graph import write_graph

        changes = read_changes(weights, base, origin=path)
        write_graph(merge(read_base(hub.file("model.safetensors")), changes), draft / "plain.onnx")
        save_prepacked(draft / "plain.onnx", draft / _GRAPH_NAME)
        for plain in draft.glob("plain.*"):
            plain.unlink()

    name = f"{base.name}-{_GRAPH_VERSION}-{digest}-{machine_tag()}"
    graph = derived_folder(graph_cache or cache_dir, name, build)
    return Encoder(
        digest,
        Vocabulary(hub.file("tokenizer.json")),
        WordVectors(hub.file("model.safetensors")),
        open_session(graph / _GRAPH_NAME, threads=threads),
    )
