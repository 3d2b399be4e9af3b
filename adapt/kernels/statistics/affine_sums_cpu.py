"""The sums k and G of `adapt.methods.affine.affine_adapter`, a tile of frames at a time.

Products are float32, at twice the speed. Each job's frames are centred first, so that nothing
cancels, and its sums are moved back and added in float64.
"""

import numpy as np
import torch
from torch import Tensor

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf
from adapt.kernels.core.dispatch import as_array
from adapt.kernels.core.threads import parallel_map
from adapt.kernels.statistics.sums_cpu import group_jobs

_TILE_FRAMES = 256
_JOB_FRAMES = 2048


def affine_sums(
    frames: Tensor, table: Tensor, rows: Tensor, weights: Tensor, groups: Tensor, group_count: int
) -> tuple[Tensor, Tensor]:
    size, columns = frames.shape[1], frames.shape[1] + 1
    width, arrays = columns * (columns + 1) // 2, list(map(as_array, (table, rows.long(), weights)))
    jobs = [(group, indices.numpy()) for group, indices in group_jobs(groups, _JOB_FRAMES)]
    frame_array = as_array(frames)

    def centred_sums(job: tuple[int, np.ndarray]) -> tuple[np.ndarray, ...]:
        centre = _mean(frame_array, job[1])
        linear, quadratic = torch.zeros(size, columns), torch.zeros(size, width)
        for first in range(0, len(job[1]), _TILE_FRAMES):
            tile = job[1][first : first + _TILE_FRAMES]
            mixed, triangles = map(torch.from_numpy, _tile(frame_array, centre, tile, *arrays))
            quadratic.addmm_(mixed[:, :size].T, triangles.T)
            linear.addmm_(mixed[:, size:].T, triangles[-columns:].T)
        return centre, linear.numpy(), quadratic.numpy()

    linear = np.zeros((group_count, size, columns))
    quadratic = np.zeros((group_count, size, columns, columns))
    for (group, _), sums in zip(jobs, parallel_map(centred_sums, jobs), strict=True):
        _add_moved(*sums, linear[group], quadratic[group])
    return torch.from_numpy(linear), torch.from_numpy(quadratic)


@compiled
def _mean(frames: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """With a zero at its end."""
    total = np.zeros(frames.shape[1] + 1)
    for t in chosen:
        for d in range(frames.shape[1]):
            total[d] += frames[t, d]
    return (total / len(chosen)).astype(np.float32)


@compiled
def _tile(
    frames: np.ndarray,
    centre: np.ndarray,
    chosen: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The frames' mixed rows of `table`, (n, 2 D), and the lower triangles of z z^T, (width, n)."""
    count, columns = len(chosen), len(centre)
    mixed = np.zeros((count, table.shape[1]), np.float32)
    z = np.ones((columns, count), np.float32)
    for n in range(count):
        t = chosen[n]
        for d in range(columns - 1):
            z[d, n] = frames[t, d] - centre[d]
        for k in range(rows.shape[1]):
            row, weight = np.uint64(rows[t, k]), weights[t, k]
            if weight != 0:
                for m in range(table.shape[1]):
                    mixed[n, m] += weight * table[row, m]
    triangles = np.empty((columns * (columns + 1) // 2, count), np.float32)
    _fill_triangles(z, triangles)
    return mixed, triangles


@compiled_leaf
def _fill_triangles(z: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(z)):
        for j in range(i + 1):
            left, right, row = z[i], z[j], out[i * (i + 1) // 2 + j]
            for n in range(len(row)):
                row[n] = left[n] * right[n]


@compiled_leaf
def _add_moved(
    centre: np.ndarray,
    linear: np.ndarray,
    triangles: np.ndarray,
    out_linear: np.ndarray,
    out_quadratic: np.ndarray,
) -> None:
    """From sums of z - centre to those of z."""
    columns = len(centre)
    for i in range(len(linear)):
        first, out = triangles[i, -columns:], out_quadratic[i]
        for a in range(columns):
            offset, row = np.float64(centre[a]), triangles[i, a * (a + 1) // 2 :]
            out_linear[i, a] += linear[i, a] + offset * linear[i, -1]
            moved = first[a] + offset * first[-1]
            for b in range(a + 1):
                out[a, b] = out[b, a] = out[a, b] + row[b] + offset * first[b] + moved * centre[b]
