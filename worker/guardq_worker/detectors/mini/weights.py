"""An encoder's numbers: a base from the hub, and our small file of changes to it."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import load

from guardq_worker.detectors.mini.bases import Base
from guardq_worker.errors import SetupError

Floats = NDArray[np.float32]
Tensors = dict[str, Floats]

WORDS_TENSOR = "embeddings.word_embeddings.weight"
WIDTH = 384
ATTENTION_HEADS = 12
RANK = 32  # of the change to each matrix
NORM_EPSILON = 1e-12
SURFACES = ("chat", "data")  # one output each, in this order
# With this tensor, the head also reads the last layer's wide vector, in place of that layer's second
# matrix and closing norm. That is a twelfth of the arithmetic of four layers.
WIDE_HEAD = "head.wide"

_MATRICES = {
    "attend": (3 * WIDTH, WIDTH),
    "mix": (WIDTH, WIDTH),
    "widen": (4 * WIDTH, WIDTH),
    "narrow": (WIDTH, 4 * WIDTH),
}
_LAYER_PARTS = {
    "mix": "attention.output.dense",
    "mix_norm": "attention.output.LayerNorm",
    "widen": "intermediate.dense",
    "narrow": "output.dense",
    "narrow_norm": "output.LayerNorm",
}


def read_base(path: Path) -> Tensors:
    """All but the word vectors, with short names, one matrix for query, key and value, and a blank head."""
    with safe_open(path, "np") as file:
        bert = {name: file.get_tensor(name) for name in set(file.keys()) - {WORDS_TENSOR}}
    layers = {int(name.split(".")[2]) for name in bert if name.startswith("encoder.layer.")}
    base = {
        "places": bert["embeddings.position_embeddings.weight"]
        + bert["embeddings.token_type_embeddings.weight"][0],
        "head.weight": np.zeros((len(SURFACES), WIDTH), np.float32),
        WIDE_HEAD: np.zeros((len(SURFACES), 4 * WIDTH), np.float32),
        "head.bias": np.zeros(len(SURFACES), np.float32),
    }
    for kind in ("weight", "bias"):
        base[f"norm.{kind}"] = bert[f"embeddings.LayerNorm.{kind}"]
        for layer in layers:
            prefix = f"encoder.layer.{layer}"
            base[f"{layer}.attend.{kind}"] = np.concatenate(
                [bert[f"{prefix}.attention.self.{role}.{kind}"] for role in ("query", "key", "value")]
            )
            for ours, theirs in _LAYER_PARTS.items():
                base[f"{layer}.{ours}.{kind}"] = bert[f"{prefix}.{theirs}.{kind}"]
    return base


def layers_of(tensors: Tensors) -> range:
    """The layers that these tensors belong to. The last layer that a file changes is the last that runs."""
    numbers = [int(first) for name in tensors if (first := name.partition(".")[0]).isdecimal()]
    return range(min(numbers, default=0), max(numbers, default=-1) + 1)


def change_shapes(layers: range, *, wide_head: bool) -> dict[str, tuple[int, ...]]:
    """Every tensor of a weights file that changes these layers."""
    shapes: dict[str, tuple[int, ...]] = {
        "calibration": (2, len(SURFACES)),
        "head.weight": (len(SURFACES), WIDTH),
        "head.bias": (len(SURFACES),),
    }
    norms = ["norm"] if 0 in layers else []
    for layer in layers:
        norms += [f"{layer}.mix_norm", f"{layer}.narrow_norm"]
        for name, (outputs, inputs) in _MATRICES.items():
            shapes[f"{layer}.{name}.down"] = (RANK, inputs)
            shapes[f"{layer}.{name}.up"] = (outputs, RANK)
            shapes[f"{layer}.{name}.bias"] = (outputs,)
    shapes |= {f"{norm}.{kind}": (WIDTH,) for norm in norms for kind in ("weight", "bias")}
    if not wide_head:
        return shapes
    kept = {name: shape for name, shape in shapes.items() if not name.startswith(f"{layers[-1]}.narrow")}
    return kept | {WIDE_HEAD: (len(SURFACES), 4 * WIDTH)}


def no_changes(layers: range, seed: int, *, wide_head: bool = False) -> Tensors:
    """Where retraining starts: the base as it is."""
    rng = np.random.default_rng(seed)
    return {
        name: rng.standard_normal(shape, np.float32) / shape[1] ** 0.5
        if name.endswith(".down")
        else np.zeros(shape, np.float32)
        for name, shape in change_shapes(layers, wide_head=wide_head).items()
    }


def read_changes(content: bytes, base: Base, *, origin: Path) -> Tensors:
    def unusable(cause: str) -> SetupError:
        return SetupError(
            f"{origin} is not usable as {base.name}'s weights: {cause}. Copy or train it again."
        )

    try:
        changes = {name: value.astype(np.float32) for name, value in load(content).items()}
    except (SafetensorError, KeyError) as error:  # KeyError: a number type that numpy lacks
        raise unusable("it is damaged, or not a safetensors file") from error
    layers, shapes = layers_of(changes), {name: value.shape for name, value in changes.items()}
    if layers.stop not in base.depths or shapes != change_shapes(layers, wide_head=WIDE_HEAD in changes):
        raise unusable("its tensors belong to another model")
    if not all(np.isfinite(value).all() for value in changes.values()):
        raise unusable("some of its numbers are not finite")
    return changes


def merge(base: Tensors, changes: Tensors) -> Tensors:
    """The model that runs.

    `X.up @ X.down` is added to the matrix `X.weight`. `calibration` holds a gain and a shift for each
    surface, and is folded into the head. Any other tensor is added to its namesake.
    """
    unused = tuple(f"{layer}." for layer in range(layers_of(changes).stop, layers_of(base).stop))
    merged = {name: value for name, value in base.items() if not name.startswith(unused)}
    for name, change in changes.items():
        if name == "calibration" or name.endswith(".down"):
            continue
        if name.endswith(".up"):
            stem = name.removesuffix(".up")
            name, change = f"{stem}.weight", change @ changes[f"{stem}.down"]
        merged[name] = base[name] + change
    gain, shift = changes["calibration"]
    merged["head.weight"] = merged["head.weight"] * gain[:, None]
    merged["head.bias"] = merged["head.bias"] * gain + shift
    if WIDE_HEAD in changes:
        merged[WIDE_HEAD] = merged[WIDE_HEAD] * gain[:, None]
    else:
        del merged[WIDE_HEAD]
    return merged
