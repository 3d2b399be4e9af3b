"""From the gradients of a speaker's transcripts to the coefficients, by one Gauss-Newton step."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from adapt.records import Statistics

_UPDATES = 200


@dataclass(frozen=True)
class GradientStatistics(Statistics):
    """Sums over utterances u, each with n_u tokens and a gradient g_u taken at coefficients c_u."""

    tokens: Tensor  # (S,): sum n_u
    gradients: Tensor  # (S, J): sum g_u
    origins: Tensor  # (S, J): sum n_u c_u

    @classmethod
    def zeros(cls, count: int, size: int, device: torch.device) -> Self:
        shapes = (count,), (count, size), (count, size)
        return cls(*(torch.zeros(x, dtype=torch.float64, device=device) for x in shapes))

    @classmethod
    def of(cls, gradients: Tensor, tokens: Tensor, origins: Tensor, curvature: Tensor) -> Self:
        """A row for each utterance.

        A gradient is cut to the length that the `curvature` expects of it. So a wrong transcript
        has no more say than a right one, and new speech none more than the training speech had.
        """
        gradients, tokens = gradients.double().nan_to_num(0, 0, 0), tokens.double()
        expected = (tokens * curvature.trace()).sqrt()[:, None]
        shares = (expected / gradients.norm(dim=1, keepdim=True).clamp(min=1e-30)).clamp(max=1)
        return cls(tokens, shares * gradients, tokens[:, None] * origins.detach())


def most_probable(
    statistics: GradientStatistics, curvature: Tensor, means: Tensor, weight: float, simplex: slice
) -> Tensor:
    """The c (S, J) that minimise sum_u [g_u' c + n_u |c - c_u|^2_F / 2] + tau |c - m|^2 / 2.

    F (J, J) is the `curvature` of a token's loss, m (S, J) the prior's `means`, and tau its
    `weight`. With all c_u and m zero, c = -(n F + tau I)^-1 g. The L coefficients in `simplex`
    are held to L h - 1, for weights h that are non-negative and sum to 1.
    """
    curvature, size = curvature.double(), len(curvature)
    identity = torch.eye(size).to(curvature)
    systems = statistics.tokens[:, None, None] * curvature + weight * identity
    pulls = statistics.origins @ curvature - statistics.gradients + weight * means.double()
    covariances = torch.linalg.inv_ex(systems).inverse
    best = (covariances @ pulls[..., None])[..., 0]
    if count := len(range(size)[simplex]):
        # The other coefficients follow these as in a normal distribution that is given them.
        precisions = torch.linalg.inv_ex(covariances[:, simplex, simplex]).inverse
        held = count * nearest_weights(precisions, (1 + best[:, simplex]) / count) - 1
        moves = covariances[:, :, simplex] @ precisions @ (held - best[:, simplex])[..., None]
        best = best + moves[..., 0]
    return best.to(means)


def nearest_weights(precisions: Tensor, free: Tensor) -> Tensor:
    """The weights h (S, L) on the simplex that minimise (h - free)' P (h - free), for P (S, L, L).

    As in equation 7 of Zhang et al. (2012), each is multiplied by the ratio of its gradient's
    negative part to its positive part, so none falls below zero.
    """
    rising, falling = precisions.clamp(min=0), (-precisions).clamp(min=0)
    pulls = precisions @ free[..., None]
    # On the simplex, a linear term is a quadratic one, and a constant in the gradient is nothing.
    rising, falling = rising + (-pulls).clamp(min=0), falling + pulls.clamp(min=0)
    weights = torch.full_like(pulls, 1 / free.shape[1])
    for _ in range(_UPDATES):
        positive, negative = rising @ weights, falling @ weights
        weights = weights * (negative + weights.mT @ positive) / (positive + weights.mT @ negative)
        weights = weights / weights.sum(1, keepdim=True)
    return weights[..., 0]
