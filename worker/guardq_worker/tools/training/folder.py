"""The folder that training writes: each encoder's changes, and how wrong it last was about each passage."""

import json
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from safetensors.numpy import save

from guardq_worker.detectors.mini.bases import MULTILINGUAL, Base
from guardq_worker.detectors.mini.weights import Tensors, read_changes
from guardq_worker.errors import UsageError

_ERRORS_NAMES = {"mini": "errors.json", "poly": "poly-errors.json"}


def make_folder(folder: Path, bases: Sequence[Base]) -> None:
    if MULTILINGUAL not in bases and (folder / MULTILINGUAL.weights_name).exists():
        raise UsageError(f"{folder} holds a tuned poly; give --model poly, or another --out")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder):
            pass
    except OSError as error:
        raise UsageError(f"Cannot write to {folder}: {error.strerror}") from None


def read_weights(path: Path, base: Base) -> Tensors:
    try:
        return read_changes(path.read_bytes(), base, origin=path)
    except OSError as error:
        raise UsageError(f"Cannot resume from {path}: {error.strerror}") from None


def read_errors(folder: Path | None, base: Base) -> dict[str, float]:
    if folder is None or not (path := folder / _ERRORS_NAMES[base.name]).exists():
        return {}
    try:
        return {
            key: min(max(float(error), 0), 1) for key, error in dict(json.loads(path.read_bytes())).items()
        }
    except OSError as error:
        raise UsageError(f"Cannot resume from {path}: {error.strerror}") from None
    except (ValueError, TypeError):
        raise UsageError(f"{path} is damaged; delete it to resume from the weights alone") from None


def save_weights(folder: Path, base: Base, changes: Tensors) -> None:
    with np.errstate(over="ignore"):
        tensors = {name: change.astype(np.float16) for name, change in changes.items()}
    if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
        raise UsageError("Training diverged; give a lower --rate")
    _write(folder / base.weights_name, save(tensors | {"calibration": changes["calibration"]}))


def save_errors(folder: Path, base: Base, errors: dict[str, float]) -> None:
    rounded = {key: round(error, 5) for key, error in errors.items()}
    _write(folder / _ERRORS_NAMES[base.name], json.dumps(rounded).encode())


def _write(path: Path, content: bytes) -> None:
    """An interrupted run leaves the last checkpoint whole."""
    draft = path.with_name(f"{path.name}.draft")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise UsageError(f"Cannot write to {path.parent}: {error.strerror}") from None
