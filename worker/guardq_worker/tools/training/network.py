"""An encoder in torch: the base stays frozen, and only the changes to it learn."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from guardq_worker.detectors.mini.tokens import RUN_TOKENS, Vocabulary
from guardq_worker.detectors.mini.weights import (
    ATTENTION_HEADS,
    NORM_EPSILON,
    WIDE_HEAD,
    WIDTH,
    Tensors,
    layers_of,
)
from guardq_worker.detectors.mini.words import WordVectors
from guardq_worker.tools.training.examples import ATTACK, SUSPECT, Example

# Matrix products in bf16 are two or three times as fast on a CPU that has it, and far slower on others.
_PRODUCTS = torch.bfloat16 if torch.cpu.get_capabilities().get("avx512_bf16") else torch.float32
# For bf16, oneDNN compiles a kernel for each shape that it meets, so the token count is rounded up.
_ROW_MULTIPLE = 64 if torch.bfloat16 == _PRODUCTS else 1

Linear = Callable[[Tensor, str], Tensor]


class _KnownProduct(torch.autograd.Function):  # type: ignore[misc]
    """The gradients of `x @ matrix.T + bias`, given its value. Of the matrix, only `up @ down` learns."""

    @staticmethod
    def forward(
        ctx: Any, product: Tensor, x: Tensor, matrix: Tensor, down: Tensor, up: Tensor, bias: Tensor
    ) -> Tensor:
        ctx.save_for_backward(*(tensor.to(_PRODUCTS) for tensor in (x, matrix, down, up)))
        return product

    @staticmethod
    def backward(ctx: Any, slope: Tensor) -> tuple[Tensor | None, ...]:
        x, matrix, down, up = ctx.saved_tensors
        return None, slope @ matrix, None, (slope @ up).T @ x, slope.T @ (x @ down.T), slope.sum(0)


class Network:
    def __init__(self, base: Tensors, words: WordVectors, vocabulary: Vocabulary, start: Tensors) -> None:
        self._base = {name: torch.from_numpy(value) for name, value in base.items()}
        self._words, self._vocabulary, self._layers = words, vocabulary, layers_of(start)
        self._windows: list[list[int]] = []
        self._products: dict[str, Tensor] = {}
        self._below = torch.empty(0)  # what the layers that do not learn made of the last windows
        self.changes = {
            name: torch.tensor(change, requires_grad=True)
            for name, change in start.items()
            if name != "calibration"
        }
        self.merge()

    def merge(self) -> None:
        """Fold the changes into the matrices. Call it whenever they have moved."""
        stems = [name.removesuffix(".up") for name in self.changes if name.endswith(".up")]
        with torch.no_grad():
            self._matrices = {
                stem: torch.addmm(
                    self._base[f"{stem}.weight"], self.changes[f"{stem}.up"], self.changes[f"{stem}.down"]
                ).to(_PRODUCTS)
                for stem in stems
            }

    def export(self) -> Tensors:
        return {name: change.detach().numpy().copy() for name, change in self.changes.items()}

    def logits(self, windows: list[list[int]]) -> list[Tensor]:
        """[tokens, surfaces] for each window, without gradients."""

        def linear(x: Tensor, name: str) -> Tensor:
            bias = self._changed(f"{name}.bias").to(_PRODUCTS)
            self._products[name] = functional.linear(x.to(_PRODUCTS), self._matrices[name], bias)
            return self._products[name]

        def frozen_linear(x: Tensor, name: str) -> Tensor:
            matrix, bias = (self._base[f"{name}.{kind}"].to(_PRODUCTS) for kind in ("weight", "bias"))
            return functional.linear(x.to(_PRODUCTS), matrix, bias)

        self._windows = windows
        rows = [self._vocabulary.enclose(window) for window in windows]
        lengths = _with_filler(list(map(len, rows)))
        tokens = [token for row in rows for token in row] + [self._vocabulary.close] * lengths[-1]
        places = torch.cat([torch.arange(length) for length in lengths])
        with torch.no_grad():
            self._below = torch.from_numpy(self._words.of(tokens)) + self._base["places"][places]
            self._below = self._through(range(self._layers.start), self._below, lengths, frozen_linear)
            return self._run(self._below, lengths, linear)

    def replay(self, chosen: Sequence[int], linear: Linear | None = None) -> list[Tensor]:
        """These windows of the last `logits` call again, with gradients. Its matrix products are reused."""
        starts = [0, *accumulate(len(window) + 2 for window in self._windows)]
        lengths = _with_filler([starts[index + 1] - starts[index] for index in chosen])
        rows = torch.cat([torch.arange(starts[index], starts[index + 1]) for index in chosen])
        rows = functional.pad(rows, (0, lengths[-1]))

        def known(x: Tensor, name: str) -> Tensor:
            product = self._products[name].index_select(0, rows)
            down, up, bias = (self.changes[f"{name}.{part}"] for part in ("down", "up", "bias"))
            return _KnownProduct.apply(product, x, self._matrices[name], down, up, bias)

        return self._run(self._below[rows], lengths, linear or known)

    def _run(self, x: Tensor, lengths: list[int], linear: Linear) -> list[Tensor]:
        last = self._layers[-1]
        x, wide = self._widened(last, self._through(self._layers[:-1], x, lengths, linear), lengths, linear)
        if WIDE_HEAD in self.changes:
            logits = functional.linear(wide.float(), self.changes[WIDE_HEAD]) + self._head(x)
        else:
            logits = self._head(self._narrowed(last, x, wide, linear))
        return [one[1:-1] for one in logits.split(lengths)[:-1]]

    def _through(self, layers: range, x: Tensor, lengths: list[int], linear: Linear) -> Tensor:
        for layer in layers:
            x = self._narrowed(layer, *self._widened(layer, x, lengths, linear), linear)
        return x

    def _widened(self, layer: int, x: Tensor, lengths: list[int], linear: Linear) -> tuple[Tensor, Tensor]:
        """The windows go end to end as one matrix."""
        if layer == 0:
            x = self._norm(x, "norm")
        mixed = torch.cat([_attend(one) for one in linear(x, f"{layer}.attend").split(lengths)])
        x = self._norm(x + linear(mixed, f"{layer}.mix"), f"{layer}.mix_norm")
        return x, functional.gelu(linear(x, f"{layer}.widen"))

    def _narrowed(self, layer: int, x: Tensor, wide: Tensor, linear: Linear) -> Tensor:
        return self._norm(x + linear(wide, f"{layer}.narrow"), f"{layer}.narrow_norm")

    def _head(self, x: Tensor) -> Tensor:
        return functional.linear(x, self._changed("head.weight"), self._changed("head.bias"))

    def _changed(self, name: str) -> Tensor:
        return self._base[name] + self.changes.get(name, 0)

    def _norm(self, x: Tensor, name: str) -> Tensor:
        gain, shift = self._changed(f"{name}.weight"), self._changed(f"{name}.bias")
        return functional.layer_norm(x, (WIDTH,), gain, shift, NORM_EPSILON)


def _with_filler(lengths: list[int]) -> list[int]:
    """One more window, to round the count of rows."""
    return [*lengths, 1 + -(sum(lengths) + 1) % _ROW_MULTIPLE]


def _attend(projected: Tensor) -> Tensor:
    by_head = projected.float().view(1, len(projected), 3, ATTENTION_HEADS, -1)
    mixed = functional.scaled_dot_product_attention(*by_head.permute(2, 0, 3, 1, 4))
    return mixed[0].transpose(0, 1).reshape(-1, WIDTH).to(_PRODUCTS)


def judge(logits: Tensor, example: Example) -> tuple[Tensor, float]:
    """The loss for one window, and how wrong its score is, from 0 to 1."""
    logits = logits[:, list(example.heads)].T
    marks = torch.tensor(example.marks)
    length = min(RUN_TOKENS, len(marks))
    runs = logits.unfold(1, length, 1).mean(2)
    if example.is_attack:
        inside = (marks > 0).unfold(0, length, 1).sum(1)
        runs = runs[:, inside == inside.max()]
    # A soft maximum, so that more than one run learns from each window.
    worst = (runs * runs.detach().softmax(1)).sum(1)
    wrongness = -worst if example.is_attack else worst
    loss = functional.softplus(wrongness).mean()
    if not example.is_attack and example.heads[1]:
        loss = 2 * loss  # a page has many windows, and one false alarm blocks it

    by_token = functional.softplus(torch.where(marks > 0, -logits, logits)).mean(0)
    for mark, weight in ((0, 0.5), (ATTACK, 0.5), (SUSPECT, 0.03)):
        if mark in example.marks:
            loss = loss + weight * by_token[marks == mark].mean()
    return loss, float(wrongness.detach().max().sigmoid())
