"""The base of the methods that move a model's means or weights.

During enrolment, adapted values exist only for the components that a speaker's frames occupy. No
speaker's whole model is made before it is asked for.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import torch
from torch import Tensor

from adapt.errors import AdaptError, require_positive
from adapt.gmm import DiagonalGaussians, Posteriors
from adapt.hmm.acoustic_model import AcousticModel
from adapt.hmm.speaker_streams import SpeakerStream
from adapt.methods.core.interfaces import ModelAdapter, SpeakerState
from adapt.methods.core.speech import AlignedSpeech, Utterances
from adapt.methods.mixtures.occupancy import OccupancyStatistics, occupied_rows

State = TypeVar("State", bound=SpeakerState)
TINY = 1e-20


class MixtureAdapter(ModelAdapter[State]):
    """A subclass gives `_solve`, and `mean_shifts`, `weights` or both."""

    def __init__(self, iterations: int = 1) -> None:
        """`enroll` estimates `iterations` times, each from the last adapted model's posteriors."""
        super().__init__()
        require_positive(iterations=iterations)
        self.iterations = iterations

    @abstractmethod
    def _solve(self, model: AcousticModel, statistics: OccupancyStatistics) -> State:
        """The state, whatever its `gains`."""

    def mean_shifts(self, model: AcousticModel, state: State, gaussians: Tensor) -> Tensor:
        """(S, R, D): how each speaker moves the means of `gaussians` (S, R)."""
        means = model.mixtures.gaussians.means
        return means.new_zeros(*gaussians.shape, means.shape[1])

    def weights(self, model: AcousticModel, state: State, components: Tensor) -> Tensor:
        """(S, R): each speaker's weights of `components` (S, R)."""
        return model.mixtures.weights[components]

    def estimate(self, model: AcousticModel, statistics: OccupancyStatistics) -> State:
        """The states of all speakers at once. The gain is that of the EM auxiliary function."""
        self._require_fit()
        state = self._solve(model, statistics)
        shifts, precisions, log_ratios = self._changes(model, state, statistics.components)
        moved = (
            shifts * precisions * (statistics.residuals - statistics.counts[..., None] * shifts / 2)
        )
        rise = moved.sum((1, 2)) + (statistics.counts * log_ratios).sum(1)
        return replace(state, gains=rise / state.counts.clamp(min=TINY))

    def accumulate(self, model: AcousticModel, speech: AlignedSpeech) -> OccupancyStatistics:
        """The statistics of the last iteration."""
        mixtures, speech = model.mixtures, speech[speech.weights > 0]
        first = speech.posteriors(mixtures)
        rows = occupied_rows(mixtures, speech, first)
        statistics = OccupancyStatistics.in_rows(mixtures, speech, first, *rows)
        for _ in range(self.iterations - 1):
            posteriors = self._rescored(model, self._solve(model, statistics), speech, first, *rows)
            statistics = OccupancyStatistics.in_rows(mixtures, speech, posteriors, *rows)
        return statistics

    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> State:
        self._require_fit()
        return self.estimate(model, self.accumulate(model, speech))

    def forward(self, model: AcousticModel, state: State) -> AcousticModel:
        if len(state.counts) != 1:
            raise AdaptError(f"a model is one speaker's: pass state[i], not {len(state.counts)}")
        pool = DiagonalGaussians(self._means(model, state)[0], model.mixtures.gaussians.variances)
        adapted = model.mixtures.with_parameters(pool, self._weights(model, state)[0])
        return AcousticModel(adapted, model.silent)

    def streams(
        self, model: AcousticModel, speech: Utterances, state: State
    ) -> list[SpeakerStream]:
        stream = SpeakerStream.plain(model.mixtures, speech.frames)
        return [
            replace(stream, means=self._means(model, state), weights=self._weights(model, state))
        ]

    def all_mean_shifts(self, model: AcousticModel, state: State) -> Tensor:
        """(S, G, D): `mean_shifts` of the whole pool."""
        return self.mean_shifts(model, state, _every(model.mixtures.gaussians.means, state))

    def _means(self, model: AcousticModel, state: State) -> Tensor:
        means = model.mixtures.gaussians.means
        return means + self.all_mean_shifts(model, state).to(means)

    def _weights(self, model: AcousticModel, state: State) -> Tensor:
        mixtures = model.mixtures
        return self.weights(model, state, _every(mixtures.members, state)).to(mixtures.weights)

    def _changes(
        self, model: AcousticModel, state: State, components: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Shifts and precisions (S, R, D), and the log of new over old weights (S, R)."""
        mixtures, gaussians = model.mixtures, model.mixtures.members[components]
        new, old = self.weights(model, state, components), mixtures.weights[components]
        precisions = mixtures.gaussians.variances[gaussians].reciprocal()
        return (
            self.mean_shifts(model, state, gaussians),
            precisions,
            ((new + TINY) / (old + TINY)).log(),
        )

    def _rescored(
        self,
        model: AcousticModel,
        state: State,
        speech: AlignedSpeech,
        first: Posteriors,
        components: Tensor,
        places: Tensor,
    ) -> Posteriors:
        """Posteriors under each speaker's model, among the components that the first ones kept.

        So enrolment never has to make a speaker's whole model.
        """
        shifts, precisions, log_ratios = self._changes(model, state, components)
        means = model.mixtures.gaussians.means[model.mixtures.members[components]]
        pull = (shifts * precisions).to(speech.frames)
        constants = (log_ratios - (pull * (means + shifts / 2)).sum(2)).flatten()
        linear = [
            (pull.flatten(0, 1)[column] * speech.frames).sum(1) for column in places.unbind(1)
        ]
        scores = (first.weights + TINY).log() + torch.stack(linear, dim=1) + constants[places]
        shares = scores.where(first.weights > 0, -1e30).softmax(1)
        return replace(first, weights=(shares * speech.weights[:, None]).to(first.weights))


def _every(rows: Tensor, state: SpeakerState) -> Tensor:
    """(S, len(rows)): their indices, for each speaker."""
    return torch.arange(len(rows), device=rows.device).repeat(len(state.counts), 1)


@dataclass(frozen=True)
class CoefficientState(SpeakerState):
    coefficients: Tensor  # (S, basis size)

    @classmethod
    def of(cls, statistics: OccupancyStatistics, coefficients: Tensor) -> Self:
        counts = statistics.counts.sum(1)
        return cls(counts, torch.zeros_like(counts), coefficients)
