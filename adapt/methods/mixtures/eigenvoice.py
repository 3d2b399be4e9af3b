"""Eigenvoices: mu_speaker = mu + sum_j rho_j phi_j.

Zhang, Demuynck and Van hamme, "Latent variable speaker adaptation of Gaussian mixture weights and
means", equations 1, 2 and 8. `size` does not count their phi_1, the unadapted mean.
"""

import torch
from einops import einsum, rearrange
from torch import Tensor, nn

from adapt.errors import require_non_negative, require_positive
from adapt.hmm.acoustic_model import AcousticModel
from adapt.kernels.core.packing import extend
from adapt.kernels.statistics.sums import scatter_sum
from adapt.learnt import unfitted
from adapt.methods.core.speech import AlignedSpeech, TrainingSpeech
from adapt.methods.core.subspace import NestedBasis, basis_size, principal_axes, solve_coefficients
from adapt.methods.mixtures.mixture_adapter import CoefficientState, MixtureAdapter
from adapt.methods.mixtures.occupancy import OccupancyStatistics

_CHUNK_ELEMENTS = 1 << 21


class Eigenvoices(MixtureAdapter[CoefficientState], NestedBasis):
    """A speaker's means as mu + sum_j rho_j phi_j, with learnt directions phi (Zhang et al.).

    `size` eigenvoices, by PCA of speaker means with a MAP prior of `map_frames` frames.

    `refinements` EM steps then fit basis and coefficients jointly, with a prior of `basis_frames`
    frames on the basis, which the paper leaves open. `prior_weight` is that of
    `solve_coefficients`, and a `size` of None that of `basis_size`. The paper has no such prior,
    but without one a single utterance is overfitted.
    """

    late_settings = "prior_weight", "iterations"
    usual, widest = 20, 100

    def __init__(
        self,
        size: int | None = None,
        *,
        prior_weight: float = 10.0,
        map_frames: float = 3.0,
        refinements: int = 3,
        basis_frames: float = 150.0,
        iterations: int = 2,
    ) -> None:
        super().__init__(iterations)
        require_positive(
            size=1 if size is None else size, map_frames=map_frames, basis_frames=basis_frames
        )
        require_non_negative(prior_weight=prior_weight, refinements=refinements)
        self.size, self.prior_weight, self.map_frames = size, prior_weight, map_frames
        self.refinements, self.basis_frames = refinements, basis_frames
        self.basis = unfitted()  # (G, size, D)

    @property
    def nested(self) -> bool:
        return super().nested and not self.refinements

    def widen(self) -> None:
        self.size, self.usual = None, self.widest

    def narrow(self) -> None:
        size = basis_size(self.size, self.usual, self.basis.shape[1] + 1, "eigenvoices")
        self.basis = nn.Parameter(self.basis[:, :size].contiguous())

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        size = basis_size(self.size, self.usual, speech.speaker_count, "eigenvoices")
        counts, offsets = _speaker_sums(model, speech)
        shrinkage = (counts + self.map_frames)[..., None]
        axes = principal_axes(offsets.div_(shrinkage).flatten(1), size)  # Equation 8.
        basis = rearrange(axes, "j (g d) -> g j d", g=counts.shape[1]).contiguous()
        residuals = offsets.mul_(shrinkage)
        for _ in range(self.refinements):
            basis = self._refined(basis, counts, residuals)
        self.basis = nn.Parameter(basis * model.mixtures.gaussians.variances.sqrt()[:, None])

    def mean_shifts(
        self, model: AcousticModel, state: CoefficientState, gaussians: Tensor
    ) -> Tensor:
        coefficients = state.coefficients.to(self.basis)[:, None, None]
        parts = gaussians.split(self._chunk(len(gaussians)), dim=1)
        return torch.cat([(coefficients @ self.basis[part])[:, :, 0] for part in parts], dim=1)

    def all_mean_shifts(self, model: AcousticModel, state: CoefficientState) -> Tensor:
        return (state.coefficients.to(self.basis) @ self.basis).transpose(0, 1)

    def _solve(self, model: AcousticModel, statistics: OccupancyStatistics) -> CoefficientState:
        """Equation 2."""
        mixtures, (speakers, rows) = model.mixtures, statistics.counts.shape
        size, chunk = self.basis.shape[1], self._chunk(speakers)
        system = statistics.counts.new_zeros(speakers, size, size)
        target = statistics.counts.new_zeros(speakers, size)
        for start in range(0, rows, chunk):
            span = slice(start, start + chunk)
            gaussians = mixtures.members[statistics.components[:, span]]
            precisions = mixtures.gaussians.variances[gaussians].reciprocal()
            voices = self._voices(gaussians).flatten(2)
            weights = (statistics.counts[:, span, None] * precisions).flatten(1).to(voices)
            pull = (statistics.residuals[:, span] * precisions).flatten(1).to(voices)
            system = system + (voices * weights[:, None]) @ voices.mT
            target = target + (voices @ pull[..., None])[..., 0]
        return CoefficientState.of(
            statistics, solve_coefficients(system, target, self.prior_weight)
        )

    def _voices(self, gaussians: Tensor) -> Tensor:
        """(S, size, R, D) for `gaussians` (S, R), gathered straight into that order."""
        size = self.basis.shape[1]
        rows = gaussians[:, None] * size + torch.arange(size, device=gaussians.device)[:, None]
        return nn.functional.embedding(rows, self.basis.flatten(0, 1))

    def _chunk(self, speakers: int) -> int:
        return max(1, _CHUNK_ELEMENTS // (speakers * self.basis.shape[1:].numel()))

    def _refined(self, basis: Tensor, counts: Tensor, residuals: Tensor) -> Tensor:
        """One EM step of factor analysis, in units of standard deviations."""
        eye, by_gaussian = torch.eye(basis.shape[1]).to(basis), residuals.transpose(0, 1)
        system = einsum(counts, basis @ basis.mT, "n g, g i j -> n i j")
        covariances = torch.linalg.inv(system + eye)
        target = residuals.flatten(1) @ rearrange(basis, "g j d -> (g d) j")
        coefficients = (covariances @ target[..., None])[..., 0]
        moments = covariances + coefficients[:, :, None] * coefficients[:, None]
        occupancy = einsum(counts, moments, "n g, n i j -> g i j") + self.basis_frames * eye
        basis = torch.linalg.solve(occupancy, coefficients.T @ by_gaussian)
        # Rescaling gives the coefficients the unit covariance that their prior assumes.
        return torch.linalg.cholesky(moments.mean(0)).T @ basis


def _speaker_sums(model: AcousticModel, speech: TrainingSpeech) -> tuple[Tensor, Tensor]:
    """Counts (N, G), and residuals (N, G, D) in standard deviations, of all training speakers.

    In those units, each dimension weighs in the PCA as it does in the likelihood.
    """
    mixtures, (size, dimension) = model.mixtures, model.mixtures.gaussians.means.shape

    def step(batch: AlignedSpeech) -> Tensor:
        found = batch.posteriors(mixtures)
        rows, count = batch.speakers[:, None] * size + found.gaussians, batch.speaker_count
        totals = scatter_sum(extend(batch.frames), rows, found.weights, count * size)
        sums, counts = totals.unflatten(0, (count, size)).tensor_split([-1], dim=2)
        residuals = (
            sums - counts * mixtures.gaussians.means
        ) * mixtures.gaussians.variances.rsqrt()
        return torch.cat([residuals, counts], dim=2).float()

    counts = torch.empty(speech.speaker_count, size)
    residuals, done = torch.empty(*counts.shape, dimension), 0
    for part in speech.run.keep(step, speech.batches):
        span = slice(done, done := done + len(part))
        residuals[span], counts[span] = part[..., :-1], part[..., -1]
    return counts, residuals
