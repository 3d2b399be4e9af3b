"""The sums over frames from which all statistics are made. Results are float64."""

import torch
from einops import einsum
from torch import Tensor

from adapt.kernels.core.dispatch import as_array, check_rows, use_compiled
from adapt.kernels.core.packing import extend, moments
from adapt.kernels.core.threads import parallel_ranges
from adapt.kernels.core.tiling import Tiling

_CHUNK_ELEMENTS = 1 << 23


def scatter_sum(values: Tensor, rows: Tensor, weights: Tensor, row_count: int) -> Tensor:
    """out[rows[t, k]] += weights[t, k] * values[t]: (T, M), (T, K), (T, K) to (row_count, M)."""
    out = values.new_zeros(row_count, values.shape[1], dtype=torch.float64)
    if not use_compiled(values, weights, dtype=torch.float32):
        values = values.double()
        for row, weight in zip(rows.unbind(1), weights.unbind(1), strict=True):
            out = out.index_add(0, row, weight[:, None] * values)
        return out
    from adapt.kernels.statistics.sums_cpu import add_scattered

    check_rows(rows, row_count)
    arrays = [as_array(tensor) for tensor in (values, rows.long(), weights, out)]
    parallel_ranges(lambda start, stop: add_scattered(start, stop, *arrays), row_count)
    return out


def scatter_moments(frames: Tensor, rows: Tensor, weights: Tensor, row_count: int) -> Tensor:
    """`scatter_sum` of `moments(frames)`, which the compiled form never stores."""
    if not use_compiled(frames, weights, dtype=torch.float32):
        return scatter_sum(moments(frames), rows, weights, row_count)
    from adapt.kernels.statistics.sums_cpu import add_moments

    check_rows(rows, row_count)
    out = torch.zeros(row_count, 2 * frames.shape[1] + 1, dtype=torch.float64)
    arrays = [as_array(tensor) for tensor in (frames, rows.long(), weights, out)]
    parallel_ranges(lambda start, stop: add_moments(start, stop, *arrays), row_count)
    return out


def gather_sum(table: Tensor, rows: Tensor, weights: Tensor) -> Tensor:
    """out[t] = sum_k weights[t, k] * table[rows[t, k]]: (R, M), (T, K), (T, K) to (T, M)."""
    out = table.new_zeros(len(rows), table.shape[1], dtype=torch.float64)
    if not use_compiled(table, weights, dtype=torch.float32):
        table = table.double()
        for row, weight in zip(rows.unbind(1), weights.unbind(1), strict=True):
            out = out + weight[:, None] * table[row]
        return out
    from adapt.kernels.statistics.sums_cpu import add_gathered

    check_rows(rows, len(table))
    arrays = [as_array(tensor) for tensor in (table, rows.long(), weights, out)]
    parallel_ranges(lambda start, stop: add_gathered(start, stop, *arrays), len(rows))
    return out


def outer_sum(vectors: Tensor, weights: Tensor, groups: Tensor, group_count: int) -> Tensor:
    """out[g, k] = sum of weights[t, k] v_t v_t^T over the frames t of group g.

    Vectors (T, M), weights (T, K) and groups (T,) give (group_count, K, M, M).
    """
    vectors, weights = vectors.double(), weights.double()
    if not use_compiled(vectors, weights):
        return reference_outer_sum(vectors, weights, groups, group_count)
    from adapt.kernels.statistics import sums_cpu as compiled

    check_rows(groups, group_count)
    return compiled.outer_sum(vectors, weights, groups, group_count)


def reference_outer_sum(
    vectors: Tensor, weights: Tensor, groups: Tensor, group_count: int
) -> Tensor:
    size, kinds = vectors.shape[1], weights.shape[1]
    tiling = Tiling.of(groups, group_count)
    vectors, weights = tiling.tile(vectors), tiling.tile(weights)
    chunk = max(1, _CHUNK_ELEMENTS // (max(kinds, vectors.shape[1]) * size * size))
    out = vectors.new_zeros(group_count, kinds, size, size)
    for v, w, g in zip(*(x.split(chunk) for x in (vectors, weights, tiling.groups)), strict=True):
        outer = v[..., None] * v[..., None, :]
        out.index_add_(0, g, einsum(w, outer, "n t k, n t i j -> n k i j"))
    return out


def affine_sums(
    frames: Tensor, table: Tensor, rows: Tensor, weights: Tensor, groups: Tensor, group_count: int
) -> tuple[Tensor, Tensor]:
    """`cross_sum(q, z)` and `outer_sum(z, p)`, with z = [x 1] and [p q] = `gather_sum`."""
    if not use_compiled(frames, table, weights, dtype=torch.float32):
        first, second = gather_sum(table, rows, weights).chunk(2, dim=1)
        z, groups_of = extend(frames), (groups, group_count)
        return cross_sum(second, z, *groups_of), outer_sum(z, first, *groups_of)
    from adapt.kernels.statistics import affine_sums_cpu as compiled

    check_rows(rows, len(table))
    check_rows(groups, group_count)
    if not len(frames) == len(rows) == len(weights) == len(groups):
        raise IndexError("each frame needs its rows, weights and group")
    return compiled.affine_sums(frames, table, rows, weights, groups, group_count)


def row_products(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Each of matrices (S, D, M, M) times its own of vectors (S, D, M)."""
    if matrices.shape[:3] != vectors.shape or not use_compiled(
        matrices, vectors, dtype=torch.float64
    ):
        return einsum(matrices, vectors, "s d i j, s d j -> s d i")
    from adapt.kernels.statistics.sums_cpu import fill_products

    out = vectors.new_empty(vectors.shape)
    arrays = [as_array(tensor.flatten(0, 1)) for tensor in (matrices, vectors, out)]
    fill_products(*arrays)
    return out


def cross_sum(left: Tensor, right: Tensor, groups: Tensor, group_count: int) -> Tensor:
    """out[g] = sum of l_t r_t^T over group g: (T, M), (T, N), (T,) to (group_count, M, N)."""
    tiling = Tiling.of(groups, group_count)
    products = tiling.tile(left.double()).mT @ tiling.tile(right.double())
    return products.new_zeros(group_count, *products.shape[1:]).index_add(
        0, tiling.groups, products
    )
