"""Frames against a background model: its E step, and each frame's best Gaussians."""

import torch
from einops import rearrange
from torch import Tensor

from adapt.kernels.core.dispatch import as_array, on_cpu, use_compiled
from adapt.kernels.core.packing import moments
from adapt.kernels.core.precision import full_product
from adapt.kernels.core.threads import parallel_ranges

CHUNK_FRAMES = 4096


def expected_moments(frames: Tensor, projection: Tensor) -> tuple[Tensor, Tensor]:
    """`expected_sums` of `moments(frames)`, scored by a projection (2D + 1, G)."""
    if not use_compiled(frames, projection, dtype=torch.float32):
        chunks = map(moments, frames.split(CHUNK_FRAMES))
        parts = [expected_sums(full_product(seen, projection), seen) for seen in chunks]
        sums, log_likelihood = (torch.stack(terms).sum(0) for terms in zip(*parts, strict=True))
        return sums, log_likelihood
    from adapt.kernels.core.lanes_cpu import SINGLES
    from adapt.kernels.mixtures.background_cpu import add_expected

    width, gaussians = projection.shape
    if width != 2 * frames.shape[1] + 1:
        raise IndexError("the projection is of frames of another size")
    padded = torch.nn.functional.pad(projection, (0, -gaussians % SINGLES))
    panels = rearrange(padded, "m (n lane) -> n m lane", lane=SINGLES)
    sums = torch.zeros(gaussians, width, dtype=torch.float64)
    found = add_expected(as_array(frames), as_array(panels), gaussians, sums.numpy())
    return sums, sums.new_tensor(found)


def expected_sums(joint: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """In float64, sum_t softmax(joint[t])[g] values[t], (G, M), and sum_t logsumexp(joint[t])."""
    return joint.softmax(1).double().T @ values.double(), joint.logsumexp(1).double().sum()


def best_columns(scores: Tensor, count: int) -> Tensor:
    """(T, count): those of each row's highest `scores` (T, G), the best first."""
    if not on_cpu(scores, dtype=torch.float32):
        return scores.topk(count).indices
    from adapt.kernels.mixtures.background_cpu import fill_best

    out, array = torch.empty(len(scores), count, dtype=torch.long), as_array(scores)
    if count:
        parallel_ranges(lambda start, stop: fill_best(start, stop, array, out.numpy()), len(out))
    return out
