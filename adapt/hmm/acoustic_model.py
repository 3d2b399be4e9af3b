"""The acoustic model that adapters read and return."""

from collections.abc import Callable

from torch import Tensor, nn

from adapt.gmm.mixtures import Mixtures
from adapt.kernels.mixtures.scoring import PackedScorer


class AcousticModel(nn.Module):
    """The emission densities of N tied states.

    `mixtures` score frames as they stand. After speaker-adaptive training, `canonical` holds the
    same components as they fit frames that a speaker's CMLLR transform has normalised.
    `silent` (N,) marks the states of non-speech.
    """

    silent: Tensor

    def __init__(
        self, mixtures: Mixtures, silent: Tensor, canonical: Mixtures | None = None
    ) -> None:
        super().__init__()
        self.mixtures = mixtures
        self.canonical = canonical
        self.register_buffer("silent", silent)

    def forward(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        """log p(x_t | state), (T, N), of frames (T, D) in all states or the N named ones."""
        return self.mixtures.log_likelihoods(frames, states)

    def scorer(self) -> Callable[[Tensor, Tensor], Tensor]:
        """As `forward`, for many calls: what they share is computed once."""
        plain = type(self).forward is AcousticModel.forward
        return PackedScorer(self.mixtures.packed()) if plain else self

    def streams(self, frames: Tensor) -> list[tuple[Mixtures, Tensor, Tensor]]:
        """The mixtures whose scores add up to the model's, each with frames and weights (T,)."""
        return [(self.mixtures, frames, frames.new_ones(len(frames)))]

    def with_mixtures(self, mixtures: Mixtures) -> "AcousticModel":
        """A model of this kind, with no canonical twin."""
        return AcousticModel(mixtures, self.silent)

    def normalised(self) -> "AcousticModel":
        """The model for normalised frames: the canonical one, or this one where there is none."""
        return self if self.canonical is None else AcousticModel(self.canonical, self.silent)
