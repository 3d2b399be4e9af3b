"""Re-estimating and growing pooled mixtures."""

import torch
from torch import Tensor

from adapt.gmm.gaussians import DiagonalGaussians
from adapt.gmm.mixtures import Mixtures
from adapt.gmm.statistics import GaussianStatistics, MixtureStatistics

_RELATIVE_VARIANCE_FLOOR = 1e-3
_ABSOLUTE_VARIANCE_FLOOR = 1e-6
_UNSEEN = 1e-3  # frames
_WEIGHT_PRIOR = 0.1  # frames added to every component, so that no weight reaches zero
_SPLIT_STEP = 0.2  # standard deviations
_OCCUPANCY_POWER = 0.25


def overall_gaussian(statistics: GaussianStatistics) -> tuple[Tensor, Tensor]:
    """The mean and variance, each (D,), of all frames behind diagonal statistics."""
    count = statistics.counts.sum()
    mean = statistics.sums.sum((0, 1)) / count
    return mean, statistics.squares.sum((0, 1)) / count - mean.square()


def variance_floor(statistics: GaussianStatistics) -> Tensor:
    """(D,): a share of the overall variance."""
    variance = overall_gaussian(statistics)[1]
    return (_RELATIVE_VARIANCE_FLOOR * variance).clamp(min=_ABSOLUTE_VARIANCE_FLOOR)


def single_gaussians(statistics: GaussianStatistics) -> Mixtures:
    """One Gaussian a state. Each gets one frame of the overall Gaussian, so unseen states work."""
    mean, variance = overall_gaussian(statistics)
    counts = statistics.counts.sum(0)[:, None] + 1
    means = (statistics.sums.sum(0) + mean) / counts
    variances = (statistics.squares.sum(0) + variance + mean.square()) / counts - means.square()
    pool = DiagonalGaussians(means.float(), variances.maximum(variance_floor(statistics)).float())
    ones = torch.ones(len(pool), device=means.device)
    return Mixtures.private(pool, ones.long(), ones)


def reestimate(mixtures: Mixtures, statistics: MixtureStatistics, smoothing: float = 0) -> Mixtures:
    """The M step. Gaussians without frames stay as they are.

    A Gaussian's variance is mixed with `smoothing` frames of the mean variance of the Gaussians in
    its states: with tens of frames a Gaussian, the plain estimate does not carry to new speakers.
    """
    old, members, owners = mixtures.gaussians, mixtures.members, mixtures.owners
    seen = statistics.gaussians.counts.sum(0)[:, None]
    counts = seen.clamp(min=_UNSEEN)
    means = statistics.gaussians.sums.sum(0) / counts
    variances = statistics.gaussians.squares.sum(0) / counts - means.square()
    means = means.where(seen > _UNSEEN, old.means)
    variances = variances.where(seen > _UNSEEN, old.variances)

    shares = statistics.component_counts.sum(0)[:, None] + _WEIGHT_PRIOR
    weights = shares / mixtures.state_sums(shares)[owners]
    typical = mixtures.state_sums(weights * variances[members])[owners]
    prior = torch.zeros_like(variances).index_add(0, members, shares * typical)
    prior /= torch.zeros_like(counts).index_add(0, members, shares).clamp(min=_WEIGHT_PRIOR)
    variances = (counts * variances + smoothing * prior) / (counts + smoothing)
    variances = variances.maximum(variance_floor(statistics.gaussians))

    pool = DiagonalGaussians(means.to(old.means), variances.to(old.means))
    return mixtures.with_parameters(pool, weights[:, 0].to(old.means))


def map_update(prior: Mixtures, statistics: MixtureStatistics, frames: float) -> Mixtures:
    """The M step, with `frames` of the `prior` in every Gaussian and in every state's weights.

    Gauvain and Lee, "Maximum a posteriori estimation for multivariate Gaussian mixture observations
    of Markov chains", 1994.
    """
    old, found = prior.gaussians, statistics.gaussians
    counts = found.counts.sum(0)[:, None] + frames
    means = (found.sums.sum(0) + frames * old.means) / counts
    squares = (
        found.squares.sum(0) + frames * (old.variances + old.means.double().square())
    ) / counts
    shares = statistics.component_counts.sum(0) + frames * prior.weights
    weights = shares / prior.state_sums(shares)[prior.owners]
    pool = DiagonalGaussians(means.to(old.means), (squares - means.square()).to(old.means))
    return prior.with_parameters(pool, weights.to(prior.weights))


def split(
    mixtures: Mixtures, occupancy: Tensor, total: int, min_frames: float, generator: torch.Generator
) -> Mixtures:
    """Grow towards `total` components by halving the heaviest ones, each at most once.

    States get components in proportion to a power of their `occupancy` (N,), and no component
    with under 2 * `min_frames` frames is split.
    """
    owners, widths = mixtures.owners, mixtures.offsets.diff()
    wanted = _apportion(occupancy, total, (occupancy / min_frames).floor().clamp(min=1)) - widths
    heavy = mixtures.weights * occupancy[owners] >= 2 * min_frames
    chosen = ((mixtures.ranks() < wanted[owners]) & heavy).nonzero()[:, 0]

    pool, parents = mixtures.gaussians, mixtures.members[chosen]
    noise = torch.randn(len(chosen), pool.dimension, generator=generator).to(pool.means)
    step = _SPLIT_STEP * noise * pool.variances[parents].sqrt()
    grown = DiagonalGaussians(
        torch.cat([pool.means.index_add(0, parents, -step), pool.means[parents] + step]),
        torch.cat([pool.variances, pool.variances[parents]]),
    )
    weights = mixtures.weights.index_put((chosen,), mixtures.weights[chosen] / 2)
    children = torch.arange(len(pool), len(grown), device=chosen.device)
    owners, order = torch.cat([owners, owners[chosen]]).sort(stable=True)
    offsets = torch.nn.functional.pad(owners.bincount().cumsum(0), (1, 0))
    members = torch.cat([mixtures.members, children])[order]
    return Mixtures(grown, offsets, members, torch.cat([weights, weights[chosen]])[order])


def _apportion(occupancy: Tensor, total: int, most: Tensor) -> Tensor:
    """Whole numbers, between 1 and `most`, that sum to at most `total` where they can."""
    shares = occupancy**_OCCUPANCY_POWER
    low, high = shares.new_zeros(()), shares.new_full((), total)
    for _ in range(40):
        scale = (low + high) / 2
        fits = (scale * shares).floor().clamp(min=1).minimum(most).sum() <= total
        low, high = scale.where(fits, low), high.where(fits, scale)
    return (low * shares).floor().clamp(min=1).minimum(most).long()
