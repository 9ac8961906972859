"""The project's own detector: MiniLM with a score for every token, on each surface."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from tokenizers import Tokenizer

from guardq_worker.detectors.base import Surface
from guardq_worker.detectors.hub import HubModel
from guardq_worker.detectors.mini.tokens import (
    CLOSE,
    OPEN,
    encode_with_places,
    read_tokenizer,
    run_means,
    windows,
)
from guardq_worker.detectors.mini.weights import (
    SHIPPED_WEIGHTS,
    SURFACES,
    WEIGHTS_NAME,
    Floats,
    merge,
    read_base,
    read_changes,
)
from guardq_worker.detectors.runtime import Session, derived_folder, machine_tag, open_session, save_prepacked
from guardq_worker.errors import SetupError
from guardq_worker.part_size import PartSize

# Raise this with any change to the graph, the tokenizer or the windows: cached graphs and scores go by it.
_METHOD_VERSION = 1
_BASE_REVISION = "1110a243fdf4706b3f48f1d95db1a4f5529b4d41"
_GRAPH_NAME = "mini.onnx"


@dataclass(frozen=True)
class MiniDetector:
    name: str
    fingerprint: str
    tokenizer: Tokenizer
    session: Session
    part_size: PartSize = PartSize(target_chars=480, max_chars=900, overlap_chars=64)  # noqa: RUF009
    slice_chars: int = 2000

    def score(self, parts: Sequence[str], surface: Surface) -> list[float]:
        column = SURFACES.index(surface)
        return [float(_logistic(self.logits(part))[column]) for part in parts]

    def locate(self, part: str, surface: Surface) -> list[tuple[int, int, float]]:
        found = []
        for places, logits in self._runs(part):
            length = len(places) - len(logits) + 1
            scores = _logistic(logits[:, SURFACES.index(surface)]).tolist()
            found += [(places[i][0], places[i + length - 1][1], score) for i, score in enumerate(scores)]
        return sorted(found)

    def logits(self, text: str) -> Floats:
        """The worst run's logit on each surface; minus infinity if the text has no tokens."""
        worst = np.full(len(SURFACES), -np.inf, np.float32)
        for _, logits in self._runs(text):
            worst = np.maximum(worst, logits.max(axis=0))
        return worst

    def _runs(self, text: str) -> Iterator[tuple[list[tuple[int, int]], Floats]]:
        """For each window, its tokens' places and its runs' logits."""
        tokens, places = encode_with_places(self.tokenizer, text)
        for window in windows(range(len(tokens))):
            span = slice(window[0], window[-1] + 1)
            (by_token,) = self.session.run(None, {"tokens": np.array([OPEN, *tokens[span], CLOSE], np.int64)})
            yield places[span], np.stack([run_means(column) for column in by_token[1:-1].T], axis=1)


def _logistic(logits: Floats) -> NDArray[np.float64]:
    return 0.5 + 0.5 * np.tanh(logits.astype(np.float64) / 2)  # this form cannot overflow


def base_model(cache_dir: Path) -> HubModel:
    return HubModel(
        "sentence-transformers/all-MiniLM-L6-v2",
        _BASE_REVISION,
        cache_dir,
        sha256={
            "model.safetensors": "53aa51172d142c89d9012cce15ae4d6cc0ca6895895114379cacb4fab128d9db",
            "tokenizer.json": "be50c3628f2bf5bb5e3a7f17b1f74611b2561a3a27eeab05e5aa30f411572037",
        },
        ways_out="copy the cache folder from a machine that has run mini",
    )


def is_mini_folder(path: Path) -> bool:
    """Whether `guardq train` wrote this folder."""
    return (path / WEIGHTS_NAME).is_file()


def load_mini(*, folder: Path | None, cache_dir: Path, threads: int) -> MiniDetector:
    """The shipped weights, or those that `guardq train` wrote to `folder`."""
    if folder is None:
        return open_mini(SHIPPED_WEIGHTS, "mini", base_model(cache_dir), cache_dir, threads)
    name = f"mini:{folder.resolve().name}"
    return open_mini(folder / WEIGHTS_NAME, name, base_model(cache_dir), cache_dir, threads)


def open_mini(path: Path, name: str, base: HubModel, graph_cache: Path, threads: int) -> MiniDetector:
    try:
        weights = path.read_bytes()
    except OSError as error:
        raise SetupError(f"Cannot read mini's weights, {path}: {error.strerror}.") from error
    digest = hashlib.sha256(f"{_METHOD_VERSION} {_BASE_REVISION} ".encode() + weights).hexdigest()[:16]

    def build(draft: Path) -> None:
        from guardq_worker.detectors.mini.graph import write_graph

        changes = read_changes(weights, origin=path)
        write_graph(merge(read_base(base.file("model.safetensors")), changes), draft / "plain.onnx")
        save_prepacked(draft / "plain.onnx", draft / _GRAPH_NAME)
        for plain in draft.glob("plain.*"):
            plain.unlink()

    graph = derived_folder(graph_cache, f"mini-{digest}-{machine_tag()}", build)
    return MiniDetector(
        name=name,
        fingerprint=f"mini-{digest}",
        tokenizer=read_tokenizer(base.file("tokenizer.json")),
        session=open_session(graph / _GRAPH_NAME, threads=threads),
    )
