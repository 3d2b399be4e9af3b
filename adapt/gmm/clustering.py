"""Agglomerative clustering of Gaussians."""

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.gmm.background import BackgroundModel
from adapt.gmm.gaussians import DiagonalGaussians

_CHUNK_ROWS = 256


def merge_gaussians(pool: DiagonalGaussians, counts: Tensor, size: int) -> BackgroundModel:
    """Merge Gaussians with occupancies `counts` (G,) down to `size`, keeping their moments.

    Ward's criterion, with means in units of the average deviation. Each round joins the cheaper
    half of the pairs that are each other's best partner.
    """
    if size > len(pool):
        raise AdaptError(f"{size} regions need as many Gaussians, and the model has {len(pool)}")
    counts, units = counts.double()[:, None] + 1e-3, pool.variances.mean(0).sqrt()
    means, squares = pool.means.double(), pool.variances + pool.means.double().square()
    while len(counts) > size:
        costs, partners = _best_partners((means / units).float(), counts[:, 0].float())
        every = torch.arange(len(counts))
        mutual = (partners[partners] == every) & (every < partners)
        kept = every[mutual] if mutual.any() else costs.argmin()[None]
        kept = kept[costs[kept].argsort()[: min((len(kept) + 1) // 2, len(counts) - size)]]
        merged = every.index_put((partners[kept],), kept).unique(return_inverse=True)[1]
        totals = torch.cat([counts, counts * means, counts * squares], dim=1)
        totals = totals.new_zeros(len(counts) - len(kept), totals.shape[1]).index_add(
            0, merged, totals
        )
        counts = totals[:, :1]
        means, squares = (totals[:, 1:] / counts).chunk(2, dim=1)
    gaussians = DiagonalGaussians(means.float(), (squares - means.square()).float())
    return BackgroundModel(gaussians, (counts[:, 0] / counts.sum()).float())


def _best_partners(points: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    norms, inverses, found = points.square().sum(1), counts.reciprocal(), []
    for start in range(0, len(points), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        costs = torch.addmm(norms, points[rows], points.T, alpha=-2).add_(norms[rows, None])
        costs.div_(inverses[rows, None] + inverses).diagonal(start).fill_(torch.inf)
        found.append(costs.min(1))
    return torch.cat([best.values for best in found]), torch.cat([best.indices for best in found])
