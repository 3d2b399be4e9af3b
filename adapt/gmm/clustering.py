"""Agglomerative clustering of Gaussians."""

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.gmm.background import BackgroundModel
from adapt.gmm.gaussians import DiagonalGaussians

_CHUNK_ROWS = 256
_UNSEEN = 1e-3  # frames


def merge_gaussians(pool: DiagonalGaussians, counts: Tensor, size: int) -> BackgroundModel:
    """Merge Gaussians with occupancies `counts` (G,) down to `size`, keeping their moments."""
    return merge_clusters(pool, counts, cluster_gaussians(pool, counts, size))


def merge_clusters(pool: DiagonalGaussians, counts: Tensor, clusters: Tensor) -> BackgroundModel:
    """One Gaussian for each number in `clusters` (G,)."""
    means = pool.means.double()
    squares = pool.variances + means.square()
    counts, merged = _merge(
        counts.double()[:, None] + _UNSEEN, torch.cat([means, squares], 1), clusters
    )
    means, squares = merged.chunk(2, dim=1)
    gaussians = DiagonalGaussians(means.float(), (squares - means.square()).float())
    return BackgroundModel(gaussians, (counts[:, 0] / counts.sum()).float())


def cluster_gaussians(pool: DiagonalGaussians, counts: Tensor, size: int) -> Tensor:
    """(G,): which of `size` clusters each Gaussian is in.

    Ward's criterion, with means in units of the average deviation. Each round joins the cheaper
    half of the pairs that are each other's best partner.
    """
    if size > len(pool):
        raise AdaptError(f"{size} regions need as many Gaussians, and the model has {len(pool)}")
    counts, units = counts.double()[:, None] + _UNSEEN, pool.variances.mean(0).sqrt()
    means, clusters = pool.means.double(), torch.arange(len(pool))
    while len(counts) > size:
        costs, partners = _best_partners((means / units).float(), counts[:, 0].float())
        every = torch.arange(len(counts))
        mutual = (partners[partners] == every) & (every < partners)
        kept = every[mutual] if mutual.any() else costs.argmin()[None]
        kept = kept[costs[kept].argsort()[: min((len(kept) + 1) // 2, len(counts) - size)]]
        merged = every.index_put((partners[kept],), kept).unique(return_inverse=True)[1]
        (counts, means), clusters = _merge(counts, means, merged), merged[clusters]
    return clusters


def _merge(counts: Tensor, values: Tensor, clusters: Tensor) -> tuple[Tensor, Tensor]:
    """Each cluster's count (K, 1), and its weighted mean of the values."""
    totals = torch.cat([counts, counts * values], dim=1)
    totals = totals.new_zeros(int(clusters.max()) + 1, totals.shape[1]).index_add(
        0, clusters, totals
    )
    return totals[:, :1], totals[:, 1:] / totals[:, :1]


def _best_partners(points: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    norms, inverses, found = points.square().sum(1), counts.reciprocal(), []
    for start in range(0, len(points), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        costs = torch.addmm(norms, points[rows], points.T, alpha=-2).add_(norms[rows, None])
        costs.div_(inverses[rows, None] + inverses).diagonal(start).fill_(torch.inf)
        found.append(costs.min(1))
    return torch.cat([best.values for best in found]), torch.cat([best.indices for best in found])
