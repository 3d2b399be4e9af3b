"""The linear layer of every network: a frozen base, and each row's low-rank change on top."""

import os
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

# oneDNN keeps the code of 1,024 shapes, which with speech of all lengths comes to over a gigabyte.
# These are read at its first use, and there is no other way to set them.
for _cache in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
    os.environ.setdefault(_cache, "128")

# A (rank, inputs) and B (outputs, rank). Either may have a leading axis, for the rows of a batch.
Factors = tuple[Tensor, Tensor]
LEAST_WEIGHTS = 1 << 16  # A smaller product takes less time than the call to oneDNN.
_FEW_ROWS = 16


class Linear(nn.Linear):
    """y = W x + b + B A x. Only `product` knows how W is stored.

    An input may have several rows in turn for each row of the factors, as the beams of a search do.
    """

    factors: Factors | None = None

    def forward(self, input: Tensor) -> Tensor:
        output = product(self, input)
        if self.factors is None:
            return output
        down, up = (factor.to(input) for factor in self.factors)
        if rows := down.shape[:-2] or up.shape[:-2]:
            change = input.reshape(*rows, -1, self.in_features) @ down.mT @ up.mT
            return output + change.view_as(output)
        inner = linear(input, down)
        if torch.is_grad_enabled() or not output.is_contiguous():
            return output + linear(inner, up.to(inner))
        output.view(-1, len(up)).addmm_(inner.reshape(-1, len(down)).to(output), up.T.to(output))
        return output


def product(layer: Any, input: Tensor) -> Tensor:
    """W x + b, of a linear layer or a pointwise convolution, for x (..., inputs).

    Torch gives float32 to MKL, but on AMD's processors oneDNN is twice as fast.
    """
    if (matrix := vars(layer).get("eight_bits")) is not None:
        return matrix.times(input, layer.bias)
    weight = layer.weight.flatten(1)
    if input.dtype == torch.float32 and _suits_onednn(weight):
        weight = vars(layer).get("packed", weight)
        return torch.ops.mkldnn._linear_pointwise(input, weight, layer.bias, "none", [], "")
    return linear(input, weight, layer.bias)


def pack(layer: Any) -> None:
    """For many products of a few rows, in each of which oneDNN would lay the weights out anew."""
    if "eight_bits" not in vars(layer) and _suits_onednn(layer.weight):
        vars(layer)["packed"] = torch.ops.mkldnn._reorder_linear_weight(layer.weight, _FEW_ROWS)


def input_dtype(layer: Any) -> torch.dtype:
    """The float weights of a layer in 8 bits stay as their file has them."""
    return vars(layer).get("input_dtype", layer.weight.dtype)


def in_float(layer: nn.Module) -> None:
    """From here on, its products are those of its float weights."""
    for form in ("eight_bits", "input_dtype", "packed"):
        vars(layer).pop(form, None)


def with_factors(layer: nn.Module, factors: Factors | None) -> Linear:
    """A layer on the same base, with these factors in place of any that it has."""
    changed = object.__new__(type(layer) if isinstance(layer, Linear) else Linear)
    vars(changed).update(vars(layer), factors=factors)
    return changed


def joined(earlier: Factors | None, later: Factors) -> Factors:
    """The factors of the sum of two changes. They are on the device of the `earlier` ones."""
    if earlier is None:
        return later
    rows = torch.broadcast_shapes(*(factor.shape[:-2] for factor in (*earlier, *later)))
    downs, ups = (
        [factor.to(pair[0].device).expand(*rows, -1, -1) for factor in pair]
        for pair in zip(earlier, later, strict=True)
    )
    return torch.cat(downs, dim=-2), torch.cat(ups, dim=-1)


def merged(weight: Tensor, factors: Factors | None) -> Tensor:
    """W + B A for one speaker, summed in at least float32."""
    if factors is None:
        return weight
    exact = weight.to(torch.promote_types(weight.dtype, torch.float32))
    down, up = (factor.to(exact).reshape(factor.shape[-2:]) for factor in factors)
    return exact.addmm(up, down).to(weight)


def weight_of(model: nn.Module, name: str) -> Tensor:
    """The parameter of that name, with its layer's low-rank change in it."""
    path, _, attribute = name.rpartition(".")
    layer = model.get_submodule(path)
    factors = getattr(layer, "factors", None) if attribute == "weight" else None
    return merged(getattr(layer, attribute), factors)


def is_quick_in_bfloat16(device: torch.device) -> bool:
    """Whether the hardware multiplies such numbers itself. Elsewhere they are the slower ones."""
    if device.type == "cuda":
        return torch.cuda.is_available() and torch.cuda.is_bf16_supported(including_emulation=False)
    has_instructions = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)
    return device.type == "cpu" and torch.backends.mkldnn.is_available() and has_instructions()


def _suits_onednn(weight: Tensor) -> bool:
    return (
        weight.dtype == torch.float32
        and weight.device.type == "cpu"
        and weight.numel() >= LEAST_WEIGHTS
        and not (torch.is_grad_enabled() or torch.is_autocast_enabled("cpu"))
        and not torch.compiler.is_compiling()
        and _has_onednn()
    )


@cache
def _has_onednn() -> bool:
    """The operators are not documented ones, so they are tried once."""
    if torch.backends.cpu.get_cpu_capability() not in ("AVX2", "AVX512"):
        return False
    try:
        ones = torch.ones(2, 2, dtype=torch.float32, device="cpu")
        packed = torch.ops.mkldnn._reorder_linear_weight(ones, _FEW_ROWS)
        product = torch.ops.mkldnn._linear_pointwise(ones, packed, None, "none", [], "")
        return bool(product.eq(2).all())
    except (AttributeError, RuntimeError):
        return False
