"""Row-by-row maximisation of a quadratic plus a log-determinant, behind CMLLR and MLLT.

Gales, "Maximum likelihood linear transformations for HMM-based speech recognition", 1998. With the
other rows of W = [A b] fixed, the maximum of

    count * log|det A| + sum_i (w_i . k_i - w_i^T G_i w_i / 2)

is at w_i = G_i^-1 (alpha p_i + k_i). Here p_i is column i of A^-1, padded with zeros, and alpha is
the root of smaller size of (p^T G^-1 p) alpha^2 + (p^T G^-1 k) alpha = count.
"""

from functools import partial

import torch
from einops import einsum
from torch import Tensor

from adapt.kernels.core.dispatch import (
    as_array,
    needs_gradient,
    use_compiled,
    use_triton,
    with_triton,
)
from adapt.kernels.core.threads import parallel_ranges
from adapt.kernels.solvers.optimum_gradient import Optimum

_CONVERGED_SWEEPS = 20
_TRITON_COLUMNS = 64  # Wider matrices would not fit in a program's registers.


def maximise_rows(inverses: Tensor, linear: Tensor, counts: Tensor, sweeps: int) -> Tensor:
    """W (S, D, M) from G^-1 (S, D, M, M), k (S, D, M) and counts (S,), starting at the identity.

    After many `sweeps` the gradient is that of the optimum. After few, it is that of their result.
    """
    inputs = inverses, linear, counts
    if sweeps >= _CONVERGED_SWEEPS and needs_gradient(*inputs):
        return Optimum.apply(partial(maximise_rows, sweeps=sweeps), *inputs)
    fits = linear.shape[2] <= _TRITON_COLUMNS and not needs_gradient(*inputs)
    if fits and use_triton(*inputs, dtype=torch.float64):
        return with_triton(
            "solvers.row_updates.maximise_rows", reference_maximise_rows, *inputs, sweeps
        )
    if not use_compiled(*inputs, dtype=torch.float64):
        return reference_maximise_rows(*inputs, sweeps)
    from adapt.kernels.solvers.row_updates_cpu import fill_transforms

    out = linear.new_zeros(linear.shape)
    arrays = [as_array(tensor) for tensor in (*inputs, out)]
    parallel_ranges(lambda start, stop: fill_transforms(start, stop, sweeps, *arrays), len(out))
    return out


def reference_maximise_rows(
    inverses: Tensor, linear: Tensor, counts: Tensor, sweeps: int
) -> Tensor:
    speakers, size, columns = linear.shape
    identity = torch.eye(size, columns, dtype=linear.dtype, device=linear.device)
    rows = list(identity.expand(speakers, -1, -1).unbind(1))
    a_inverse = identity[:, :size].expand(speakers, -1, -1)
    centres = einsum(inverses, linear, "s d i j, s d j -> s d i").unbind(1)
    row_inverses = inverses[..., :size].unbind(1)
    for _ in range(sweeps):
        for i in range(size):
            cofactors = a_inverse[:, :, i]
            direction = (row_inverses[i] @ cofactors[:, :, None])[:, :, 0]
            second = (direction[:, :size] * cofactors).sum(1)
            first = (centres[i][:, :size] * cofactors).sum(1)
            root = (first.square() + 4 * second * counts).sqrt()
            alpha = 2 * counts / (first + root.where(first >= 0, -root))
            row = alpha[:, None] * direction + centres[i]
            # Sherman-Morrison keeps A^-1 current for O(D^2) a row.
            change = (row - rows[i])[:, None, :size] @ a_inverse
            a_inverse = a_inverse - cofactors[:, :, None] * change / (1 + change[:, :, i, None])
            rows[i] = row
    return torch.stack(rows, dim=1)
