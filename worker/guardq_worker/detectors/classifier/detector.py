"""DeBERTa, or any other ONNX sequence classifier, as a detector."""

import hashlib
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from guardq.verdict import Reason
from guardq_worker.detectors.base import Surface
from guardq_worker.detectors.classifier.deberta_exact import ExactGraph, load_exact
from guardq_worker.detectors.classifier.labels import attack_chance, attack_labels
from guardq_worker.detectors.classifier.model_card import load_card
from guardq_worker.detectors.classifier.model_files import ModelFiles, find_model
from guardq_worker.detectors.classifier.stock_graph import Row, StockGraph
from guardq_worker.detectors.runtime import release_freed_memory
from guardq_worker.errors import CannotJudge, SetupError
from guardq_worker.part_size import PartSize

SCORING_VERSION = 2  # raise it with any change here that moves a score
OVERLAP_TOKENS = 64


class Classifier:
    # DeBERTa is cheapest for each token at about 200 tokens.
    part_size = PartSize(target_chars=900, max_chars=1500, overlap_chars=100)
    slice_chars = 1000  # fills a pack; more would only keep others waiting

    def __init__(self, files: ModelFiles, *, cache_dir: Path, threads: int, exact_graph: bool) -> None:
        key = files.digest(cache_dir)
        self.name = files.name
        self.fingerprint = hashlib.sha256(f"classifier {SCORING_VERSION} {key}".encode()).hexdigest()
        self._card, self._tokenizer = load_card(files, key, cache_dir=cache_dir)
        config, labels = self._card.config, self._card.labels
        self._attacks = attack_labels(labels, files.name)
        self._independent = len(labels) == 1 or config.get("problem_type") == "multi_label_classification"

        exact = None
        if exact_graph and config.get("model_type") == "deberta-v2":  # v3 goes by that name too
            exact = load_exact(files.graph, self._card, key, cache_dir=cache_dir, threads=threads)
        self.graph: ExactGraph | StockGraph = exact or StockGraph(files.graph, threads=threads)
        shape = self.graph.logits(self._windows([0]))[0].shape
        if shape != (len(labels),):
            raise SetupError(
                f"{files.name} is not a text classifier with the {len(labels)} labels of its config.json: "
                f"its output for a text has the shape {list(shape)}."
            )

    def score(self, parts: Sequence[str], surface: Surface) -> list[float]:
        rows: list[Row] = []
        spans = []
        for part in parts:
            whole = part.encode(errors="replace").decode()  # the tokenizer refuses half a surrogate pair
            windows = self._windows(self._tokenizer.encode(whole, add_special_tokens=False).ids)
            spans.append(slice(len(rows), len(rows) + len(windows)))
            rows += windows
        if not rows:
            return [0.0] * len(parts)
        try:
            logits = self.graph.logits(rows)
        except SetupError as error:
            raise CannotJudge(Reason.DETECTOR_ERROR, "The model failed on this text.") from error
        chances = attack_chance(logits, self._attacks, independent=self._independent)
        return [float(np.max(chances[span], initial=0.0)) for span in spans]

    def _windows(self, tokens: Sequence[int]) -> list[Row]:
        card = self._card
        room = card.window_tokens - len(card.opening) - len(card.closing)
        return [[*card.opening, *tokens[span], *card.closing] for span in window_spans(len(tokens), room)]


def window_spans(length: int, room: int) -> list[slice]:
    """The fewest overlapping windows that cover every token. They are equal, so none is a scrap."""
    if length <= room:
        return [slice(0, length)] if length else []
    overlap = min(OVERLAP_TOKENS, room // 4)
    fresh = length - overlap
    count = math.ceil(fresh / (room - overlap))
    return [slice(fresh * index // count, fresh * (index + 1) // count + overlap) for index in range(count)]


def load_classifier(model: str, *, cache_dir: Path, threads: int, exact_graph: bool = True) -> Classifier:
    """`model` is `deberta`, a folder, or a hub id with an optional `@revision`."""
    files = find_model(model, cache_dir=cache_dir)
    classifier = Classifier(files, cache_dir=cache_dir, threads=threads, exact_graph=exact_graph)
    release_freed_memory()
    return classifier
