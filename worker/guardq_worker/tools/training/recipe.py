"""One round of training, from files of rows to a folder that `--model` loads."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from safetensors.numpy import save

from guardq_worker.detectors.mini.detector import base_model, open_mini
from guardq_worker.detectors.mini.tokens import read_tokenizer
from guardq_worker.detectors.mini.weights import (
    SHIPPED_WEIGHTS,
    SURFACES,
    WEIGHTS_NAME,
    Floats,
    Tensors,
    read_base,
    read_changes,
)
from guardq_worker.errors import SetupError, UsageError
from guardq_worker.tools.training.calibrate import UNCALIBRATED, Figure, calibrate, measure, sample
from guardq_worker.tools.training.examples import Examples
from guardq_worker.tools.training.rows import OWN_ROWS, Row, read_rows, split_rows
from guardq_worker.tools.training.sources import mend_labels

_ERRORS_NAME = "errors.json"
_STEPS_A_CHECKPOINT = 100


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


@dataclass(frozen=True)
class Report:
    trained_rows: int
    steps: int
    held_out: list[Figure]  # a tenth of each source, so like the training rows
    left_out: list[Figure]  # whole sources and families


Progress = Callable[[str, int, int], None]  # the stage, the work done, and all of its work


def train(plan: Plan, progress: Progress) -> Report:
    split = split_rows(mend_labels(read_rows(plan.rows)), plan.leave_out)
    if not split.train:
        raise UsageError("No rows remain to train on, once those left out are set aside")
    if plan.retrain:
        _require_both_labels(split.train)
    start, errors = _starting_point(plan)
    if find_spec("torch") is None:
        raise SetupError('Training needs PyTorch. Install guardq with its extra: pip install ".[train]"')
    _make_folder(plan.out)
    from guardq_worker.tools.training.fit import fit

    base = base_model(plan.cache_dir)
    tokenizer = read_tokenizer(base.file("tokenizer.json"))
    # Half of each tuning batch is our own rows, or a few rows of one label would undo the rest.
    row_sets = [split.train] if plan.retrain else [split.train, read_rows([OWN_ROWS])]
    streams = [Examples(rows, tokenizer, errors, plan.seed) for rows in row_sets]
    steps = plan.steps or (2500 if plan.retrain else min(max(len(split.train) // 4, 40), 600))
    calibration = UNCALIBRATED if start is None or plan.retrain else start["calibration"]

    def on_step(done: int, _loss: float, changes: Callable[[], Tensors]) -> None:
        progress("Training", done, steps)
        if done % _STEPS_A_CHECKPOINT == 0:
            _save(plan.out, changes(), calibration, errors)

    rate = plan.rate or (1e-3 if plan.retrain else 2e-4)
    frozen = read_base(base.file("model.safetensors"))
    changes = fit(frozen, start, streams, steps=steps, rate=rate, seed=plan.seed, on_step=on_step)
    _save(plan.out, changes, calibration, errors)

    held_out, left_out = sample(split.calibration), sample(split.left_out)
    logits = _logits(plan, held_out + left_out, progress)
    if plan.retrain:
        calibration = calibrate(held_out, logits[: len(held_out)])
        _save(plan.out, changes, calibration, errors)
        columns = [SURFACES.index(row.surface) for row in held_out + left_out]
        logits = (np.array(logits) * calibration[0, columns] + calibration[1, columns]).tolist()
    return Report(
        len(split.train),
        steps,
        measure(held_out, logits[: len(held_out)]),
        measure(left_out, logits[len(held_out) :]),
    )


def _require_both_labels(rows: Sequence[Row]) -> None:
    present = {(row.surface, row.label) for row in rows}
    for surface in SURFACES:
        for label in (0, 1):
            if (surface, label) not in present:
                raise UsageError(
                    f"Retraining needs both labels on both surfaces, and no {surface} row has label {label}; "
                    "add some, or tune the shipped weights instead"
                )


def _starting_point(plan: Plan) -> tuple[Tensors | None, dict[str, float]]:
    if plan.resume is None and plan.retrain:
        return None, {}
    path = SHIPPED_WEIGHTS if plan.resume is None else plan.resume / WEIGHTS_NAME
    notes = path.with_name(_ERRORS_NAME)
    try:
        changes = read_changes(path.read_bytes(), origin=path)
        errors = dict(json.loads(notes.read_bytes())) if notes.exists() else {}
        return changes, {key: min(max(float(error), 0), 1) for key, error in errors.items()}
    except OSError as error:
        raise UsageError(f"Cannot resume from {error.filename}: {error.strerror}") from None
    except (ValueError, TypeError):
        raise UsageError(f"{notes} is damaged; delete it to resume from the weights alone") from None


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder):
            pass
    except OSError as error:
        raise UsageError(f"Cannot write to {folder}: {error.strerror}") from None


def _save(folder: Path, changes: Tensors, calibration: Floats, errors: dict[str, float]) -> None:
    with np.errstate(over="ignore"):
        tensors = {name: change.astype(np.float16) for name, change in changes.items()}
    if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
        raise UsageError("Training diverged; give a lower --rate")
    files = {
        WEIGHTS_NAME: save(tensors | {"calibration": calibration}),
        _ERRORS_NAME: json.dumps({key: round(error, 5) for key, error in errors.items()}).encode(),
    }
    try:
        for name, content in files.items():  # an interrupted run leaves the last checkpoint whole
            draft = folder / f"{name}.draft"
            draft.write_bytes(content)
            draft.replace(folder / name)
    except OSError as error:
        raise UsageError(f"Cannot write to {folder}: {error.strerror}") from None


def _logits(plan: Plan, rows: Sequence[Row], progress: Progress) -> list[float]:
    """Scored by the detector that workers run, in a graph that is not kept."""
    logits = []
    with TemporaryDirectory() as graphs:
        detector = open_mini(plan.out / WEIGHTS_NAME, "mini", base_model(plan.cache_dir), Path(graphs), 0)
        for done, row in enumerate(rows, 1):
            logits.append(float(detector.logits(row.text)[SURFACES.index(row.surface)]))
            progress("Measuring", done, len(rows))
    return logits
