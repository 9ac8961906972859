"""One round of training, from files of rows to a folder that `--model` loads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from guardq_worker.detectors.mini.bases import BASES, Base
from guardq_worker.detectors.mini.detector import MiniDetector, load_mini
from guardq_worker.detectors.mini.encoder import open_encoder
from guardq_worker.detectors.mini.tokens import Vocabulary
from guardq_worker.detectors.mini.weights import SURFACES, Tensors, no_changes, read_base
from guardq_worker.detectors.mini.words import WordVectors
from guardq_worker.detectors.poly.detector import load_poly
from guardq_worker.errors import SetupError, UsageError
from guardq_worker.tools.training.calibrate import UNCALIBRATED, Figure, calibrate, measure, sample
from guardq_worker.tools.training.examples import MIXES, Examples
from guardq_worker.tools.training.folder import (
    make_folder,
    read_errors,
    read_weights,
    save_errors,
    save_weights,
)
from guardq_worker.tools.training.passages import Passage
from guardq_worker.tools.training.rows import OWN_ROWS, Row, read_rows, split_rows
from guardq_worker.tools.training.sources import mend_labels

_STEPS_A_CHECKPOINT = 100
_RETRAINING_RATES = {"mini": 1e-3, "poly": 5e-4}


@dataclass(frozen=True)
class Plan:
    rows: Sequence[Path]
    out: Path
    cache_dir: Path
    retrain: bool = False  # or else tune the shipped weights
    resume: Path | None = None
    steps: int | None = None
    rate: float | None = None
    leave_out: Sequence[str] = ()
    seed: int = 1
    model: str = "mini"
    only: str | None = None  # the one of poly's encoders to train, by its base's name


@dataclass(frozen=True)
class Report:
    trained_rows: int
    steps: int
    held_out: list[Figure]  # a tenth of each source, so like the training rows
    left_out: list[Figure]  # whole sources, families and languages


Progress = Callable[[str, int, int], None]  # the stage, the work done, and all of its work


def train(plan: Plan, progress: Progress) -> Report:
    split = split_rows(mend_labels(read_rows(plan.rows)), plan.leave_out)
    if not split.train:
        raise UsageError("No rows remain to train on, once those left out are set aside")
    if plan.retrain:
        _require_both_labels(split.train)
    bases = BASES[plan.model]
    trained = [base for base in bases if plan.only in (None, base.name)]
    weights = {base.name: _starting_point(plan, base, base in trained) for base in bases}
    errors = {base.name: read_errors(plan.resume, base) for base in bases}
    if find_spec("torch") is None:
        raise SetupError('Training needs PyTorch. Install guardq with its extra: pip install ".[train]"')
    make_folder(plan.out, bases)

    def save(base: Base, changes: Tensors) -> None:
        """Every encoder is written, so that the folder loads and resumes from its first checkpoint on."""
        weights[base.name] = changes
        for each in bases:
            save_weights(plan.out, each, weights[each.name])
            save_errors(plan.out, each, errors[each.name])

    steps = plan.steps or (2500 if plan.retrain else min(max(len(split.train) // 4, 40), 600))
    held_out, left_out = sample(split.calibration), sample(split.left_out)
    with TemporaryDirectory() as scratch:
        for base in trained:
            _fit(plan, base, split.train, weights[base.name], errors[base.name], steps, save, progress)
            if plan.retrain:
                calibration = calibrate(*_read_alone(plan, base, held_out, Path(scratch), progress))
                save(base, weights[base.name] | {"calibration": calibration})
        logits = []
        if held_out or left_out:
            load = load_poly if plan.model == "poly" else load_mini
            detector = load(folder=plan.out, cache_dir=plan.cache_dir, threads=0, graph_cache=Path(scratch))
            logits = _logits(detector, held_out + left_out, progress)
    return Report(
        len(split.train),
        steps,
        measure(held_out, logits[: len(held_out)]),
        measure(left_out, logits[len(held_out) :]),
    )


def _fit(
    plan: Plan,
    base: Base,
    rows: Sequence[Row],
    start: Tensors,
    errors: dict[str, float],
    steps: int,
    save: Callable[[Base, Tensors], None],
    progress: Progress,
) -> None:
    from guardq_worker.tools.training.fit import fit
    from guardq_worker.tools.training.network import Network

    hub = base.on_hub(plan.cache_dir)
    vocabulary, frozen = Vocabulary(hub.file("tokenizer.json")), hub.file("model.safetensors")
    # Half of each tuning batch is our own rows, or a few rows of one label would undo the rest.
    row_sets = [rows] if plan.retrain else [rows, read_rows([OWN_ROWS])]
    streams = [Examples(one, vocabulary, MIXES[base.name], errors, plan.seed) for one in row_sets]
    kept = {"calibration": UNCALIBRATED if plan.retrain else start["calibration"]}

    def on_step(done: int, _loss: float, changes: Callable[[], Tensors]) -> None:
        progress(f"Training {base.name}", done, steps)
        if done % _STEPS_A_CHECKPOINT == 0 or done == steps:
            save(base, changes() | kept)

    network = Network(read_base(frozen), WordVectors(frozen), vocabulary, start)
    rate = plan.rate or (_RETRAINING_RATES[base.name] if plan.retrain else 2e-4)
    fit(network, streams, steps=steps, rate=rate, seed=plan.seed, on_step=on_step)


def _require_both_labels(rows: Sequence[Row]) -> None:
    present = {(row.surface, row.label) for row in rows}
    for surface in SURFACES:
        for label in (0, 1):
            if (surface, label) not in present:
                raise UsageError(
                    f"Retraining needs both labels on both surfaces, and no {surface} row has label {label}; "
                    "add some, or tune the shipped weights instead"
                )


def _starting_point(plan: Plan, base: Base, is_trained: bool) -> Tensors:
    if plan.resume is not None:
        path = plan.resume / base.weights_name
        # A folder of mini's can go on as poly's.
        is_new = base.name == "poly" and not path.exists()
        return read_weights(base.shipped if is_new else path, base)
    if plan.retrain and is_trained:
        return no_changes(base.trained_layers, plan.seed, wide_head=base.name == "mini")
    return read_weights(base.shipped, base)


def _read_alone(
    plan: Plan, base: Base, rows: Sequence[Row], scratch: Path, progress: Progress
) -> tuple[list[Row], list[float]]:
    """The harmless rows that this encoder is there for, and its logits for them."""
    path = plan.out / base.weights_name
    encoder = open_encoder(base, path, cache_dir=plan.cache_dir, threads=0, graph_cache=scratch)
    harmless = [row for row in rows if not row.label]
    if base.name == "poly":
        harmless = [row for row in harmless if Passage(row, row.text).language]
    return harmless, _logits(
        MiniDetector(name=base.name, fingerprint="", english=encoder), harmless, progress
    )


def _logits(detector: MiniDetector, rows: Sequence[Row], progress: Progress) -> list[float]:
    logits = []
    for done, row in enumerate(rows, 1):
        logits.append(float(detector.logits(row.text)[SURFACES.index(row.surface)]))
        progress("Measuring", done, len(rows))
    return logits
