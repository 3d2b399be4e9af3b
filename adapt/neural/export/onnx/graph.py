"""Writing an ONNX graph down, one operator after another.

A tracer and a quantiser would each hold several copies of the weights, and take minutes.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import onnx
import torch
from onnx import TensorProto, helper, numpy_helper
from torch import Tensor

from adapt.kernels.networks.eight_bits import in_steps
from adapt.kernels.networks.whole_products import SAFE_STEPS
from adapt.neural.core.linear import weight_of

FLOAT, INT32, INT64 = TensorProto.FLOAT, TensorProto.INT32, TensorProto.INT64
Operand = str | Tensor | float | Sequence[int]  # a value of the graph by its name, or a constant
Shape = Sequence[int | str]
_OPSET, _IR_VERSION = 17, 8  # ONNX Runtime has had them since 1.13.
_MOST_BYTES = 1 << 30  # in one file, with room to spare; protobuf's limit is twice that


class Graph:
    """With `eight_bits`, linear layers are whole numbers, and round their inputs as they run."""

    def __init__(self, *, eight_bits: bool) -> None:
        versions = [helper.make_opsetid("", _OPSET)]
        self._model = onnx.ModelProto(ir_version=_IR_VERSION, opset_import=versions)
        self._graph, self._eight_bits, self._bytes = self._model.graph, eight_bits, 0
        self._model.producer_name = self._graph.name = "adapt"

    def input(self, name: str, kind: int, shape: Shape) -> str:
        self._graph.input.append(helper.make_tensor_value_info(name, kind, shape))
        return name

    def output(self, value: str, name: str, kind: int, shape: Shape) -> None:
        self._graph.node.append(helper.make_node("Identity", [value], [name]))
        self._graph.output.append(helper.make_tensor_value_info(name, kind, shape))

    def __call__(self, operator: str, *operands: Operand, **attributes: Any) -> str:
        return self.several(1, operator, *operands, **attributes)[0]

    def several(
        self, count: int, operator: str, *operands: Operand, **attributes: Any
    ) -> list[str]:
        """The names of the results of an operator that has so many."""
        inputs = [x if isinstance(x, str) else self._constant(x) for x in operands]
        results = [f"{operator}_{len(self._graph.node)}_{place}" for place in range(count)]
        self._graph.node.append(helper.make_node(operator, inputs, results, **attributes))
        return results

    def linear(self, value: str, layer: Any) -> str:
        """Of a linear layer, or of a pointwise convolution with the channels last."""
        weight = weight_of(layer, "weight").flatten(1)
        if self._eight_bits:  # ONNX Runtime joins these into one operator.
            steps, sizes = in_steps(weight, SAFE_STEPS)
            rounded, size, zero = self.several(3, "DynamicQuantizeLinear", value)
            zeros = torch.zeros(len(steps), dtype=torch.int8)
            whole = self("Cast", self("MatMulInteger", rounded, steps.T, zero, zeros), to=FLOAT)
            product = self("Mul", whole, self("Mul", size, sizes))
        else:
            product = self("MatMul", value, weight.T)
        return product if layer.bias is None else self("Add", product, layer.bias)

    def save(self, path: Path, notes: Mapping[str, object] | None = None) -> None:
        """Weights that are too large for it go into a file beside it."""
        helper.set_model_props(self._model, {key: str(x) for key, x in (notes or {}).items()})
        is_large = self._bytes > _MOST_BYTES
        onnx.save(self._model, path, save_as_external_data=is_large, location=f"{path.name}.data")

    def _constant(self, value: Tensor | float | Sequence[int]) -> str:
        tensor = torch.as_tensor(value).detach()
        array = (tensor.float() if tensor.is_floating_point() else tensor).numpy()
        name = f"constant_{len(self._graph.initializer)}"
        self._graph.initializer.append(numpy_helper.from_array(array, name))
        self._bytes += array.nbytes
        return name
