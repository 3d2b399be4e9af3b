"""From speakers' clips to their statistics, with several speakers in a batch."""

from collections.abc import Iterator, Sequence
from random import Random

import torch
from torch import Tensor

from adapt.lazy import runs
from adapt.neural.core.clips import UNCHANGED, Clip, Window
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.speakers.estimation import GradientStatistics
from adapt.neural.speakers.space import SpeakerSpace, SpeakerStatistics
from adapt.records import Statistics

_SECONDS_AT_ONCE = 20.0  # of audio in a backward pass


@torch.no_grad()
def accumulate(
    space: SpeakerSpace,
    network: Network,
    speakers: Sequence[Sequence[Clip]],
    least_confidence: float | None = None,
) -> SpeakerStatistics:
    """A row for each speaker. Gradients are taken where the speaker's iVector has put them.

    A guess counts as a transcript if it reaches `least_confidence`; with None, none does.
    """

    def is_trusted(clip: Clip) -> bool:
        if clip.confidence is None or not clip.text:
            return bool(clip.text)
        return least_confidence is not None and clip.confidence >= least_confidence

    statistics = space.nothing(len(speakers))
    if statistics.sounds is not None:
        for owners, clips in _batches(network, speakers):
            _add(statistics.sounds, owners, space.hear([network.frames(x.samples) for x in clips]))
    trusted = [list(filter(is_trusted, clips)) for clips in speakers]
    if space.prior_weight is not None and any(trusted):
        origins = space(statistics)
        for owners, clips in _batches(network, trusted):
            found = gradients_at(origins[owners], space, network, [[clip] for clip in clips])
            words = GradientStatistics.of(*found, origins[owners], space.curvature)
            _add(statistics.words, owners, words)
    return statistics


def gradients_at(
    origins: Tensor, space: SpeakerSpace, network: Network, windows: Sequence[Window], seed: int = 0
) -> tuple[Tensor, Tensor]:
    """For each window, its cost's gradient (W, J) at its row of `origins`, and its tokens (W,)."""
    rows = origins.detach().requires_grad_()
    with torch.enable_grad():
        speakers = Speaker(space=space, coefficients=rows)
        costs = network.costs(windows, UNCHANGED, Random(seed), speakers)
        return torch.autograd.grad(costs.nats.sum(), rows)[0], costs.tokens


def _batches(
    network: Network, speakers: Sequence[Sequence[Clip]]
) -> Iterator[tuple[Tensor, list[Clip]]]:
    """Clips of like length, with their speakers' numbers."""
    rows = [(owner, clip) for owner, clips in enumerate(speakers) for clip in clips]
    rows.sort(key=lambda row: len(row[1].samples))
    for run in runs(rows, (len(clip.samples) for _, clip in rows), _SECONDS_AT_ONCE * network.rate):
        owners, clips = zip(*run, strict=True)
        yield torch.tensor(owners, device=network.device), list(clips)


def _add(sums: Statistics, owners: Tensor, rows: Statistics | None) -> None:
    if rows is not None:
        sums.map(lambda total, added: total.index_add_(0, owners, added), rows)
