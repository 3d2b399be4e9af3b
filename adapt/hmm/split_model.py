"""A model that splits each frame into streams, and has a mixture for each, as Sphinx's do."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn

from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.hmm.acoustic_model import AcousticModel
from adapt.kernels.core.packing import moments
from adapt.kernels.core.precision import full_product
from adapt.kernels.mixtures.scoring import state_scores

# The variance, about a mean of 0, of a dimension that belongs to another stream.
IGNORED = 1e8
_IGNORED_LOG_DENSITY = float(
    DiagonalGaussians(torch.zeros(1, 1), torch.full((1, 1), IGNORED)).projection()[0, -1]
)
_LEAST_LOG_DENSITY = -50.0  # under a codebook's best; lower ones would be denormal, and slow
_CHUNK_FRAMES = 256


class SplitModel(AcousticModel):
    """p(x | state n) is the product of mixtures n F up to (n + 1) F, one for each of F streams.

    Each of these is over the whole frame and ignores the other streams, so a method for plain
    models works on `flat`, given each frame F times. Every mixture has a whole codebook: `widest`
    consecutive Gaussians.
    """

    def __init__(self, mixtures: Mixtures, silent: Tensor) -> None:
        super().__init__(mixtures, silent)
        self.stream_count = mixtures.state_count // len(silent)

    @property
    def flat(self) -> AcousticModel:
        return AcousticModel(self.mixtures, self.silent.repeat_interleave(self.stream_count))

    def with_mixtures(self, mixtures: Mixtures) -> "SplitModel":
        """What is ignored stays so."""
        old, new = self.mixtures.gaussians, mixtures.gaussians
        heeded = old.variances < IGNORED
        pool = DiagonalGaussians(new.means * heeded, new.variances.where(heeded, IGNORED))
        return SplitModel(mixtures.with_parameters(pool, mixtures.weights), self.silent)

    def flat_states(self, states: Tensor) -> Tensor:
        """(T,) to (T F,)."""
        streams = torch.arange(self.stream_count, device=states.device)
        return (states[:, None] * self.stream_count + streams).flatten()

    def forward(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        self.mixtures.gaussians.check(frames)
        every = torch.arange(len(self.silent), device=frames.device)
        return self.scorer()(frames, every if states is None else states)

    def scorer(self) -> Callable[[Tensor, Tensor], Tensor]:
        mixtures = self.mixtures
        if len(mixtures.members) == len(mixtures.gaussians):
            score = partial(state_scores, mixtures.packed())
        else:
            score = partial(self._by_codebook, mixtures.gaussians.projection())

        def joined(frames: Tensor, states: Tensor) -> Tensor:
            streams = self.flat_states(states).view(-1, self.stream_count).unbind(1)
            ignored = (self.stream_count - 1) * frames.shape[1] * _IGNORED_LOG_DENSITY
            return torch.stack([score(frames, stream) for stream in streams]).sum(0) - ignored

        return joined

    def _by_codebook(self, projection: Tensor, frames: Tensor, states: Tensor) -> Tensor:
        """Of one stream. All mixtures of a codebook are one matrix product of its densities."""
        mixtures, size = self.mixtures, self.mixtures.widest
        books, owners = (mixtures.members[states * size] // size).unique(return_inverse=True)
        rows = (nn.functional.one_hot(owners).cumsum(0) - 1).gather(1, owners[:, None])[:, 0]
        weights = mixtures.weights.new_zeros(len(books), int(rows.max()) + 1, size)
        weights[owners, rows] = mixtures.weights.view(-1, size)[states]
        heeded = mixtures.gaussians.variances[books[0] * size] < IGNORED
        columns = torch.cat([heeded, heeded, heeded.new_ones(1)])
        projection = projection.unflatten(0, (-1, size))[books].flatten(0, 1)[:, columns]

        def part(seen: Tensor) -> Tensor:
            densities = full_product(projection, seen.T).unflatten(0, (-1, size))
            peaks = densities.detach().amax(1, keepdim=True)
            shares = densities.sub_(peaks).clamp_(min=_LEAST_LOG_DENSITY).exp_()
            return ((weights @ shares)[owners, rows].log() + peaks[owners, 0]).T

        return torch.cat([part(chunk) for chunk in moments(frames[:, heeded]).split(_CHUNK_FRAMES)])
