"""Write an encoder's ONNX graph straight from its weights.

The graph takes one unpadded window, `words` [n, width], and gives `logits` [n, surfaces]. With no batch
there is no mask and no padding, and a window's score cannot depend on another's.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import NodeProto, TensorProto, external_data_helper, helper, numpy_helper

from guardq_worker.detectors.mini.weights import (
    ATTENTION_HEADS,
    NORM_EPSILON,
    SURFACES,
    WIDE_HEAD,
    WIDTH,
    Tensors,
    layers_of,
)

_FUSED = "com.microsoft"
_PAGE_BYTES = 4096


class _Graph:
    def __init__(self, weights: Tensors) -> None:
        self.weights = weights
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []

    def constant(self, value: NDArray[Any]) -> str:
        name = f"constant{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.ascontiguousarray(value), name))
        return name

    def integers(self, *values: int) -> str:
        return self.constant(np.array(values, np.int64))

    def weight(self, name: str) -> str:
        return self.constant(self.weights[name])

    def op(self, kind: str, *inputs: str, **attributes: Any) -> str:
        name = f"{kind}{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, inputs, [name], name, **attributes))
        return name

    def linear(self, x: str, name: str) -> str:
        return self.op("Gemm", x, self.weight(f"{name}.weight"), self.weight(f"{name}.bias"), transB=1)

    def norm(self, x: str, name: str) -> str:
        gain, shift = self.weight(f"{name}.weight"), self.weight(f"{name}.bias")
        return self.op("LayerNormalization", x, gain, shift, epsilon=NORM_EPSILON)

    def attention(self, x: str, name: str) -> str:
        size = WIDTH // ATTENTION_HEADS
        by_head = self.op("Reshape", self.linear(x, name), self.integers(0, -1, size))
        query, key, value = (f"{name}.{role}" for role in ("query", "key", "value"))
        heads_first = self.op("Transpose", by_head, perm=[1, 0, 2])
        self.nodes.append(helper.make_node("Split", [heads_first], [query, key, value], axis=0))
        scores = self.op("FusedMatMul", query, key, domain=_FUSED, transB=1, alpha=size**-0.5)
        mixed = self.op("MatMul", self.op("Softmax", scores), value)
        return self.op("Reshape", self.op("Transpose", mixed, perm=[1, 0, 2]), self.integers(0, WIDTH))

    def widened(self, x: str, layer: int) -> tuple[str, str]:
        """A layer up to its second matrix: the vector so far, and the wide one."""
        mixed = self.linear(self.attention(x, f"{layer}.attend"), f"{layer}.mix")
        x = self.norm(self.op("Add", mixed, x), f"{layer}.mix_norm")
        wide = self.op("Gemm", x, self.weight(f"{layer}.widen.weight"), transB=1)
        return x, self.op("BiasGelu", wide, self.weight(f"{layer}.widen.bias"), domain=_FUSED)

    def narrowed(self, x: str, wide: str, layer: int) -> str:
        return self.norm(self.op("Add", self.linear(wide, f"{layer}.narrow"), x), f"{layer}.narrow_norm")


def write_graph(weights: Tensors, path: Path) -> None:
    """Large tensors go beside `path`, page-aligned, so that workers map and share them."""
    graph = _Graph(weights)
    places = graph.op("Slice", graph.weight("places"), graph.integers(0), graph.op("Shape", "words", end=1))
    x = graph.norm(graph.op("Add", "words", places), "norm")
    *lower, last = layers_of(weights)
    for layer in lower:
        x = graph.narrowed(*graph.widened(x, layer), layer)
    x, wide = graph.widened(x, last)
    if WIDE_HEAD in weights:
        logits = graph.op("Gemm", wide, graph.weight(WIDE_HEAD), graph.linear(x, "head"), transB=1)
    else:
        logits = graph.linear(graph.narrowed(x, wide, last), "head")
    graph.nodes.append(helper.make_node("Identity", [logits], ["logits"]))

    side = path.with_name(f"{path.name}.data")
    with side.open("wb") as file:
        for tensor in graph.constants:
            raw = tensor.raw_data
            if len(raw) >= 4 * _PAGE_BYTES:
                file.write(bytes(-file.tell() % _PAGE_BYTES))
                external_data_helper.set_external_data(tensor, side.name, file.tell(), len(raw))
                file.write(raw)
                tensor.ClearField("raw_data")
    body = helper.make_graph(
        graph.nodes,
        "mini",
        [helper.make_tensor_value_info("words", TensorProto.FLOAT, ["n", WIDTH])],
        [helper.make_tensor_value_info("logits", TensorProto.FLOAT, ["n", len(SURFACES)])],
        graph.constants,
    )
    opsets = [helper.make_opsetid("", 17), helper.make_opsetid(_FUSED, 1)]
    path.write_bytes(helper.make_model(body, opset_imports=opsets, ir_version=8).SerializeToString())
