"""The mixture of clean speech, as both forms of the reconstruction read it."""

from typing import NamedTuple

import torch
from torch import Tensor

LOWEST_Z = -30.0  # A bound further below a mean than this many deviations counts as this far.


class Clusters(NamedTuple):
    """K Gaussians in D dimensions."""

    log_weights: Tensor  # (K,)
    means: Tensor  # (K, D)
    covariances: Tensor  # (K, D, D)


def regressions(covariances: Tensor) -> Tensor:
    """(K, D, D): row i predicts bin i from the others, all as offsets from the mean."""
    precisions = torch.linalg.inv_ex(covariances.double()).inverse
    eye = torch.eye(covariances.shape[1], device=covariances.device)
    return (eye - precisions / precisions.diagonal(0, 1, 2)[..., None]).to(covariances)
