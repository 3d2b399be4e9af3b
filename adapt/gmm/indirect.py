"""The indirect differential: how features move a loss by moving the model that ML fits to them.

Povey et al., "fMPE: discriminatively trained features for speech recognition", 2005.
"""

from dataclasses import replace

import torch
from torch import Tensor

from adapt.gmm.mixtures import Mixtures
from adapt.gmm.statistics import GaussianStatistics, MixtureStatistics, Posteriors
from adapt.gmm.updates import reestimate
from adapt.kernels.statistics.sums import gather_sum


def tracked_update(
    mixtures: Mixtures, statistics: MixtureStatistics, smoothing: float
) -> tuple[Mixtures, Tensor]:
    """The ML update, and the sums [x, x^2] (G, 2D) that it came from, which collect a gradient."""
    old = statistics.gaussians
    sums = torch.cat([old.sums[0], old.squares[0]], dim=1).detach().requires_grad_()
    tracked = GaussianStatistics(old.counts, *sums[None].chunk(2, dim=2))
    return reestimate(mixtures, replace(statistics, gaussians=tracked), smoothing), sums


def indirect_gradient(of_sums: Tensor, frames: Tensor, posteriors: Posteriors) -> Tensor:
    """(T, D), for frames that entered those sums with these `posteriors`."""
    table = of_sums.to(frames)
    linear, square = gather_sum(table, posteriors.gaussians, posteriors.weights).chunk(2, dim=1)
    return (linear + 2 * square * frames).to(frames)
