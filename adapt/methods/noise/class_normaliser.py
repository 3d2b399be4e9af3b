"""One pass of `Mvn`. Equations are those of Xiao, Li, Chng and Li."""

import torch
from einops import einsum
from torch import Tensor, nn

from adapt.gmm import BackgroundModel
from adapt.gmm.semi_tied import fit_semi_tied
from adapt.gmm.statistics import GaussianStatistics
from adapt.learnt import Learnt, unfitted

_LEAST_PRIOR = 1e-3  # frames; keeps a constant utterance from having no variance


class ClassNormaliser(Learnt):
    """A reference of M classes of K Gaussians each, and one normalisation towards it.

    A prior of `prior_frames` holds a class that an utterance barely visits near the identity.
    """

    covariances: Tensor  # (M, K, D, D)
    weights: Tensor  # (M, K)

    def __init__(self, prior_frames: float) -> None:
        super().__init__()
        self.prior_frames = max(prior_frames, _LEAST_PRIOR)
        self.bases = unfitted()  # (M, D, D): E
        self.means = unfitted()  # (M, K, D)
        self._reserve("covariances", "weights")

    def fit(self, frames: Tensor, classes: int, gaussians: int, units: Tensor | None) -> None:
        """E is the identity without `units` (D,). Eigenvectors are taken in those units."""
        structured = units is not None
        reference = BackgroundModel.fit(
            frames, classes, covariance="full" if structured else "diagonal"
        )
        pool = reference.gaussians.full()
        means, covariances = pool.means[:, None], pool.covariances[:, None]
        weights, eye = reference.weights[:, None], torch.eye(frames.shape[1])
        bases = eye.repeat(classes, 1, 1)
        if units is not None:
            axes = torch.linalg.eigh(pool.covariances / units.outer(units)).eigenvectors
            bases = units[:, None] * axes
        if gaussians > 1:
            owners = reference.posteriors(frames, 1).gaussians[:, 0]
            members = [frames[owners == m] for m in range(classes)]
            parts = [
                fit_semi_tied(member, gaussians)
                if structured
                else (BackgroundModel.fit(member, gaussians), eye)
                for member in members
            ]
            means = torch.stack([part.gaussians.means for part, _ in parts])
            covariances = torch.stack([part.gaussians.full().covariances for part, _ in parts])
            weights = weights * torch.stack([part.weights for part, _ in parts])
            bases = torch.stack([basis for _, basis in parts])
        # The length of a column does not change A. At one deviation, all columns learn alike.
        spreads = (bases.inverse() @ pool.covariances @ bases.inverse().mT).diagonal(0, 1, 2).sqrt()
        self.bases = nn.Parameter(bases * spreads[:, None])
        self.means = nn.Parameter(means.contiguous())
        self.covariances, self.weights = covariances, weights

    def forward(self, features: Tensor, valid: Tensor) -> Tensor:
        """Features (B, T, D) with the frames that count (B, T), to (B, T, D)."""
        projected, posteriors = self.classify(features)
        posteriors = posteriors * valid[:, None, :, None]
        return self.blend(projected, posteriors, *self.estimate(self.sums(projected, posteriors)))

    def classify(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """E^-1 x (B, M, T, D) of equation 15, and the Gaussians' posteriors (B, M, T, K)."""
        inverses, means, variances = self._in_bases()
        projected = features[:, None] @ inverses.mT
        constants = self.weights.log() + torch.linalg.slogdet(inverses).logabsdet[:, None]
        constants = constants - (means.square() / variances + variances.log()).sum(2) / 2
        scores = projected @ (means / variances).mT - projected.square() @ (0.5 / variances).mT
        scores = scores + constants[:, None]
        return projected, (scores - scores.logsumexp((1, 3), keepdim=True)).exp()

    def sums(self, projected: Tensor, posteriors: Tensor) -> GaussianStatistics:
        """Equations 9 and 10, for each utterance and each of the M K Gaussians."""
        projected, posteriors = projected.double(), posteriors.double().mT
        parts = posteriors.sum(3), posteriors @ projected, posteriors @ projected.square()
        return GaussianStatistics(*(part.flatten(1, 2) for part in parts))

    def estimate(self, sums: GaussianStatistics) -> tuple[Tensor, Tensor]:
        """S and the projected bias, each (B, M, D), that maximise equation 19.

        With one Gaussian a class these are equations 7 and 8. Each class also gets `prior_frames`
        frames of its own reference, for which the best transform is the identity.
        """
        _, means, variances = (x.double() for x in self._in_bases())
        prior = (self.prior_frames * self.weights / self.weights.sum(1, keepdim=True))[..., None]
        counts = sums.counts.view(-1, *prior.shape) + prior
        first = sums.sums.view(-1, *means.shape) + prior * means
        second = sums.squares.view(-1, *means.shape) + prior * (variances + means.square())

        def total(values: Tensor) -> Tensor:
            return (values / variances).sum(2)

        mass, frames = total(counts), counts.sum(2)
        centre, goal = total(first) / mass, total(counts * means) / mass
        spread = total(second) - mass * centre.square()
        agreement = total(first * means) - mass * centre * goal
        scales = (agreement + (agreement.square() + 4 * spread * frames).sqrt()) / (2 * spread)
        return scales, goal - scales * centre

    def blend(
        self, projected: Tensor, posteriors: Tensor, scales: Tensor, biases: Tensor
    ) -> Tensor:
        """Equation 11, back in the space of the features: (B, T, D)."""
        scales, biases = (x.to(projected)[:, :, None] for x in (scales, biases))
        shares = torch.addcmul(biases, projected, scales) * posteriors.sum(3, keepdim=True)
        return einsum(shares, self.bases, "b m t j, m i j -> b t i")

    def _in_bases(self) -> tuple[Tensor, Tensor, Tensor]:
        """E^-1 (M, D, D), and the means and variances (M, K, D) of equations 17 and 18."""
        inverses = torch.linalg.inv_ex(self.bases).inverse
        variances = (inverses[:, None] @ self.covariances * inverses[:, None]).sum(3)
        return inverses, self.means @ inverses.mT, variances
