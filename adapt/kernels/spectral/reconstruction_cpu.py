"""`reconstruct` for masks of 0 and 1. Clusters run along the fast axis, so loops vectorise."""

import numpy as np
import torch
from torch import Tensor

from adapt.kernels.core.compiler_cpu import compiled, compiled_inline, compiled_leaf
from adapt.kernels.core.dispatch import as_array
from adapt.kernels.core.threads import parallel_ranges
from adapt.kernels.core.vector_math_cpu import exp_of_negative, log_of_positive
from adapt.kernels.spectral.clusters import LOWEST_Z, Clusters, regressions

_F = np.float32
_STEPS_PER_DEVIATION = 64
_LOG_CDF = torch.special.log_ndtr(
    LOWEST_Z + torch.arange((6 - LOWEST_Z) * _STEPS_PER_DEVIATION) / _STEPS_PER_DEVIATION
).numpy()


def reconstruct(clusters: Clusters, bounds: Tensor, mask: Tensor, sweeps: int) -> Tensor:
    model = [as_array(x.movedim(0, -1)) for x in (*clusters, regressions(clusters.covariances))]
    out, reliable = bounds.detach().clone(memory_format=torch.contiguous_format), as_array(mask)

    def fill(start: int, stop: int) -> None:
        _fill(out.numpy()[start:stop], reliable[start:stop], *model, _LOG_CDF, sweeps)

    parallel_ranges(fill, len(out))
    return out


@compiled
def _fill(
    frames: np.ndarray,
    mask: np.ndarray,
    log_weights: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    pulls: np.ndarray,
    log_cdf: np.ndarray,
    sweeps: int,
) -> None:
    size, count = means.shape
    order, factor = np.empty(size, np.int64), np.empty((size, size, count), np.float32)
    errors, offsets = np.empty((size, count), np.float32), np.empty((size, count), np.float32)
    scores, work = np.empty(count, np.float32), np.empty(count, np.float32)
    for t in range(len(frames)):
        frame, known, unknown = frames[t], 0, size
        for i in range(size):  # Reliable bins first.
            if mask[t, i]:
                order[known], known = i, known + 1
            else:
                order[unknown - 1], unknown = i, unknown - 1
        if known == size:
            continue
        order[known:] = order[known:][::-1].copy()
        scores[:] = log_weights
        _condition(frame, order, known, means, covariances, factor, errors, scores)
        _bound(frame, order, known, means, factor, errors, log_cdf, offsets, scores, work)
        _ascend(frame, order[known:], means, pulls, offsets, work, sweeps)
        peak, total = scores.max(), _F(0)
        for k in range(count):
            scores[k] = exp_of_negative(scores[k] - peak)
            total += scores[k]
        for i in order[known:]:
            estimate = _F(0)
            for k in range(count):
                estimate += scores[k] * (means[i, k] + offsets[i, k])
            frame[i] = min(frame[i], estimate / total)


@compiled_inline
def _subtract_product(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] -= a[k] * b[k]


@compiled_leaf
def _condition(
    frame: np.ndarray,
    order: np.ndarray,
    known: int,
    means: np.ndarray,
    covariances: np.ndarray,
    factor: np.ndarray,
    errors: np.ndarray,
    scores: np.ndarray,
) -> None:
    """The Cholesky factor's first `known` columns, adding the reliable bins' density to `scores`.

    The diagonal gets 1 / L_aa for a reliable bin, and the conditional variance for another.
    `errors` gets the former's whitened residual, and the latter's bound less its conditional mean.
    """
    count = len(scores)
    for a in range(len(order)):
        i, error, variance = order[a], errors[a], factor[a, a]
        for k in range(count):
            error[k], variance[k] = frame[i] - means[i, k], covariances[i, i, k]
        for b in range(min(a, known)):
            entry, source, pivot = factor[a, b], covariances[i, order[b]], factor[b, b]
            for k in range(count):
                entry[k] = source[k]
            for c in range(b):
                _subtract_product(entry, factor[a, c], factor[b, c])
            for k in range(count):
                entry[k] *= pivot[k]
            _subtract_product(variance, entry, entry)
            _subtract_product(error, entry, errors[b])
        if a < known:
            for k in range(count):
                variance[k] = _F(1) / np.sqrt(max(variance[k], _F(1e-6)))
                error[k] *= variance[k]
                scores[k] += log_of_positive(variance[k]) - _F(0.5) * error[k] * error[k]


@compiled_leaf
def _bound(
    frame: np.ndarray,
    order: np.ndarray,
    known: int,
    means: np.ndarray,
    factor: np.ndarray,
    errors: np.ndarray,
    log_cdf: np.ndarray,
    offsets: np.ndarray,
    scores: np.ndarray,
    places: np.ndarray,
) -> None:
    """Score the bounds, and start each cluster's estimate, as `offsets` from its mean."""
    last = _F(len(log_cdf) - 2)
    for a in range(len(order)):
        i, room, variance = order[a], errors[a], factor[a, a]
        offset, mean = offsets[i], means[i]
        for k in range(len(scores)):
            offset[k] = frame[i] - mean[k]
        if a < known:
            continue
        for k in range(len(scores)):
            offset[k] -= max(room[k], _F(0))
            z = room[k] / np.sqrt(max(variance[k], _F(1e-4)))
            place = (z - _F(LOWEST_Z)) * _F(_STEPS_PER_DEVIATION)
            places[k] = min(place, last) if place > 0 else _F(0)  # Also for NaN.
        for k in range(len(scores)):
            step = np.uint32(places[k])
            low = log_cdf[step]
            scores[k] += low + (places[k] - _F(step)) * (log_cdf[step + np.uint32(1)] - low)


@compiled_leaf
def _ascend(
    frame: np.ndarray,
    unknown: np.ndarray,
    means: np.ndarray,
    pulls: np.ndarray,
    offsets: np.ndarray,
    best: np.ndarray,
    sweeps: int,
) -> None:
    for _ in range(sweeps):
        for n in range(len(unknown)):
            i = unknown[n]
            for k in range(len(best)):
                best[k] = 0
            for j in range(len(frame)):
                _subtract_product(best, pulls[i, j], offsets[j])
            offset, mean = offsets[i], means[i]
            for k in range(len(best)):
                offset[k] = min(-best[k], frame[i] - mean[k])
