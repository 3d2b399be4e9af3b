"""Mixture weights as a convex sum of latent vectors: lambda_speaker = sum_l w_l h_l.

Zhang, Demuynck and Van hamme, "Latent variable speaker adaptation of Gaussian mixture weights and
means", equations 3 to 7. Each w_l sums to 1 over a state, and h sums to 1 for each speaker.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from adapt.errors import require_non_negative, require_positive
from adapt.hmm.acoustic_model import AcousticModel
from adapt.kernels.core.dispatch import on_cpu
from adapt.kernels.mixtures.factorisation import SparseCounts, pulls_on_vectors
from adapt.learnt import unfitted
from adapt.methods.core.speech import AlignedSpeech, TrainingSpeech
from adapt.methods.mixtures.mixture_adapter import TINY, CoefficientState, MixtureAdapter
from adapt.methods.mixtures.occupancy import OccupancyStatistics


class Nmf(MixtureAdapter[CoefficientState]):
    """Mixture weights as a convex sum of learnt ones, by non-negative matrix factorisation.

    `size` latent vectors. States of non-speech keep their weights.

    In training, each state of each vector gets `smoothing` frames of the model's own weights,
    since many components have few frames. In enrolment, `prior_frames` frames are spread evenly
    over the vectors.
    """

    late_settings = "prior_frames", "steps", "iterations"

    def __init__(
        self,
        size: int = 10,
        *,
        smoothing: float = 20.0,
        prior_frames: float = 5.0,
        training_steps: int = 100,
        steps: int = 30,
        iterations: int = 2,
    ) -> None:
        super().__init__(iterations)
        require_positive(size=size, training_steps=training_steps, steps=steps)
        require_non_negative(smoothing=smoothing, prior_frames=prior_frames)
        self.size, self.smoothing, self.prior_frames = size, smoothing, prior_frames
        self.training_steps, self.steps = training_steps, steps
        self.latent = unfitted()  # (C, size); see `vectors`

    def vectors(self, model: AcousticModel, components: Tensor) -> Tensor:
        """The rows of W for `components`, (..., size).

        Normalising here keeps equation 5 true under gradient steps, too.
        """
        mixtures = model.mixtures
        states = torch.bucketize(components.contiguous(), mixtures.offsets[1:], right=True)
        owners, rows = mixtures.owners, slice(None)
        if on_cpu(states):  # An utterance visits few states. A GPU would rather sum all than wait.
            visited = torch.zeros_like(model.silent).index_fill_(0, states.flatten(), True)
            rows = visited[owners].nonzero()[:, 0]  # type: ignore[assignment]
        totals = self.latent.new_zeros(len(model.silent), self.latent.shape[1])
        totals = totals.index_add(0, owners[rows], self.latent[rows].abs())
        normalised = self.latent[components].abs() / (totals[states] + TINY)
        return normalised.where(~model.silent[states, None], mixtures.weights[components, None])

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        mixtures = model.mixtures
        self.fit_to(
            model, speech, lambda b: OccupancyStatistics.of(mixtures, b, b.posteriors(mixtures))
        )

    def fit_to(
        self,
        model: AcousticModel,
        speech: TrainingSpeech,
        accumulate: Callable[[AlignedSpeech], OccupancyStatistics],
    ) -> None:
        """Factorise V, the component counts of each speaker, by multiplicative updates."""
        spoken = ~model.silent[model.mixtures.owners]

        def occupied(batch: AlignedSpeech) -> tuple[Tensor, Tensor, Tensor]:
            """A speaker occupies few of a large model's components."""
            found = accumulate(batch)
            components = found.components.cpu()
            counts = found.counts.float().cpu() * spoken.cpu()[components]
            return components[counts > 0], counts[counts > 0], (counts > 0).sum(1)

        components, counts, sizes = map(torch.cat, zip(*speech.map(occupied), strict=True))
        v = SparseCounts(components, counts, nn.functional.pad(sizes.cumsum(0), (1, 0)))
        # As a pass of one batch, it runs on the device.
        (latent,) = speech.run(lambda counts: self._factorise(model, counts), [v])
        self.latent = nn.Parameter(latent)

    def _factorise(self, model: AcousticModel, v: SparseCounts) -> Tensor:
        mixtures, speakers = model.mixtures, len(v.offsets) - 1
        base, owners = mixtures.weights.detach()[:, None], mixtures.owners
        h = torch.rand(speakers, self.size, generator=torch.Generator().manual_seed(0)) ** 4
        v, h, w = v.to(base.device), h.to(base.device), base.float().repeat(1, self.size)
        for number in range(self.training_steps):
            w = pulls_on_vectors(w, v, h, update=number > 0).mul_(w)
            w.add_(base, alpha=self.smoothing + 1e-3)
            w /= mixtures.state_sums(w)[owners]
        return w

    def weights(self, model: AcousticModel, state: CoefficientState, components: Tensor) -> Tensor:
        """Equation 6."""
        vectors = self.vectors(model, components)
        return (vectors @ state.coefficients.to(vectors)[..., None])[..., 0]

    def _solve(self, model: AcousticModel, statistics: OccupancyStatistics) -> CoefficientState:
        """Equation 7."""
        w = self.vectors(model, statistics.components)
        counts, size = statistics.counts.to(w)[:, None], w.shape[2]
        h = w.new_full((len(w), 1, size), 1 / size)
        for _ in range(self.steps):
            h = h * ((counts / (h @ w.mT + TINY)) @ w) + (self.prior_frames + 1e-6) / size
            h = h / h.sum(2, keepdim=True)
        return CoefficientState.of(statistics, h[:, 0].double())
