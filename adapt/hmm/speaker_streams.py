"""The scores of many speakers' frames, each under that speaker's own model, in one go."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.kernels.core.packing import PackedMixtures
from adapt.kernels.mixtures.pair_scoring import pair_scores
from adapt.kernels.mixtures.scoring import speakers_scores, state_scores


@dataclass(frozen=True)
class SpeakerStream:
    """A term of the sum that is an adapted model's log-likelihood, for T frames of S speakers."""

    mixtures: Mixtures
    frames: Tensor  # (T, D)
    shares: Tensor  # (T,): the weight of the term; where it is 0, nothing is scored
    # Both or neither: each speaker's own means (S, G, D) and mixture weights (S, C).
    means: Tensor | None = None
    weights: Tensor | None = None

    @classmethod
    def plain(cls, mixtures: Mixtures, frames: Tensor) -> Self:
        return cls(mixtures, frames, frames.new_ones(len(frames)))

    def times(self, shares: Tensor | float) -> Self:
        return replace(self, shares=self.shares * shares)

    def packed(self) -> PackedMixtures:
        """Speakers' own models follow each other, so that state n of speaker s is s N + n."""
        mixtures, means, weights = self.mixtures, self.means, self.weights
        if means is None or weights is None:
            return mixtures.packed()
        count, gaussians = means.shape[:2]
        pool = DiagonalGaussians(means.flatten(0, 1), mixtures.gaussians.variances.repeat(count, 1))
        packed = mixtures.with_parameters(pool, weights.flatten()).packed()
        speakers = torch.arange(count, device=means.device)[:, None]
        stops = (packed.offsets[1:] + speakers * len(packed.members)).flatten()
        members = (packed.members + speakers * gaussians).flatten()
        return packed._replace(offsets=torch.nn.functional.pad(stops, (1, 0)), members=members)


def all_scores(streams: Sequence[SpeakerStream], speakers: Tensor) -> Tensor:
    """(T, N): of every frame in every state. `speakers` (T,) says whose each frame is."""
    total = streams[0].frames.new_zeros(len(speakers), streams[0].mixtures.state_count)
    for stream in streams:
        if len(rows := stream.shares.nonzero()[:, 0]):
            frames, model = stream.frames[rows], stream.packed()
            if stream.means is None:
                scores = state_scores(model, frames)
            else:
                scores = speakers_scores(model, len(stream.means), frames, speakers[rows])
            total.index_add_(0, rows, scores * stream.shares[rows, None])
    return total


def chosen_scores(
    streams: Sequence[SpeakerStream], speakers: Tensor, rows: Tensor, states: Tensor
) -> Tensor:
    """(P,): likewise, of the frames `rows` (P,) in the `states` (P,) alone."""
    total = streams[0].frames.new_zeros(len(rows))
    for stream in streams:
        if len(pairs := stream.shares[rows].nonzero()[:, 0]):
            own_rows, own_states = rows[pairs], states[pairs]
            if stream.means is not None:
                own_states = own_states + speakers[own_rows] * stream.mixtures.state_count
            scores = pair_scores(stream.packed(), stream.frames, own_rows, own_states)
            total = total.index_add(0, pairs, scores * stream.shares[own_rows])
    return total
