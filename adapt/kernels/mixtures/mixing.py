"""Rows of a table, mixed by each frame's posteriors over all Gaussians."""

import torch
from torch import Tensor

from adapt.kernels.core.dispatch import as_array, use_compiled

_LEAST_LOG_POSTERIOR = -30.0  # Smaller values would be denormal, and slow, in the products.


def mixed_rows(scores: Tensor, table: Tensor, counted: Tensor) -> Tensor:
    """softmax(scores) @ table: (T, G) and (G, M) to (T, M), and zero unless `counted` (T,)."""
    if not use_compiled(scores, table, dtype=torch.float32):
        return reference_mixed_rows(scores, table, counted)
    from adapt.kernels.mixtures.mixing_cpu import mixed

    if scores.shape != (len(counted), len(table)):
        raise IndexError("the scores need a row for each frame and a column for each table row")
    return torch.from_numpy(mixed(*map(as_array, (scores, table, counted))))


def reference_mixed_rows(scores: Tensor, table: Tensor, counted: Tensor) -> Tensor:
    scores = (scores - scores.detach().amax(1, True)).clamp_(min=_LEAST_LOG_POSTERIOR)
    return scores.softmax(1) @ table * counted[:, None]
