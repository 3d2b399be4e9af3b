"""Bounded MAP estimates of the unreliable bins of each frame, under a full-covariance mixture."""

import torch
from torch import Tensor

from adapt.kernels.core.dispatch import use_compiled
from adapt.kernels.spectral.clusters import LOWEST_Z, Clusters, regressions

_CHUNK_ELEMENTS = 1 << 22


def reconstruct(clusters: Clusters, bounds: Tensor, mask: Tensor, sweeps: int) -> Tensor:
    """Frames (T, D) that equal `bounds` where the `mask` (T, D) is 1, and are at most it elsewhere.

    A cluster's posterior is its density of the reliable bins, times the probability that each other
    bin, given those, is under its bound. Its estimate starts at that conditional mean and takes
    `sweeps` of coordinate ascent within the bounds. A mask between 0 and 1 blends the two cases.
    """
    if mask.dtype == torch.bool and use_compiled(bounds, *clusters, dtype=torch.float32):
        from adapt.kernels.spectral import reconstruction_cpu

        return reconstruction_cpu.reconstruct(clusters, bounds, mask, sweeps)
    chunk = max(1, _CHUNK_ELEMENTS // clusters.covariances.numel())
    pairs = zip(bounds.split(chunk), mask.to(bounds).split(chunk), strict=True)
    return torch.cat([reference_reconstruct(clusters, *pair, sweeps) for pair in pairs])


def reference_reconstruct(clusters: Clusters, bounds: Tensor, mask: Tensor, sweeps: int) -> Tensor:
    log_weights, means, covariances = clusters
    trust, room = mask[:, None], bounds[:, None] - means
    # An unreliable bin's row and column become those of the identity, so all frames have one shape.
    seen = trust[..., None] * covariances
    system = seen * trust[..., None, :] + (1 - trust.square()).diag_embed()
    factor = torch.linalg.cholesky_ex(system).L
    right = torch.cat([seen, (trust * room)[..., None]], dim=3)
    loadings, errors = torch.linalg.solve_triangular(factor, right, upper=False).split(
        [means.shape[1], 1], dim=3
    )
    expected = (loadings * errors).sum(2)
    variances = (covariances.diagonal(0, 1, 2) - loadings.square().sum(2)).clamp(min=1e-4)
    below = torch.special.log_ndtr(((room - expected) * variances.rsqrt()).clamp(min=LOWEST_Z))
    scores = (1 - trust) * below - factor.diagonal(0, 2, 3).log() - errors[..., 0].square() / 2
    posteriors = (log_weights + scores.sum(2)).softmax(1)

    pulls = regressions(covariances)
    offsets = list(expected.minimum(room).lerp(room, trust).unbind(2))
    for _ in range(sweeps):
        for i in range(len(offsets)):
            best = (torch.stack(offsets, dim=2) * pulls[:, i]).sum(2)
            offsets[i] = best.minimum(room[..., i]).lerp(room[..., i], trust[..., i])
    lowered = (posteriors[..., None] * (room - torch.stack(offsets, dim=2))).sum(1)
    return bounds - lowered.clamp(min=0)
