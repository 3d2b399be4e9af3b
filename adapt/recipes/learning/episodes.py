"""An episode: enrol on a little of a speaker's speech, and score other speech of theirs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from adapt.data.batching import SpeechBatch
from adapt.data.utterance import Utterance
from adapt.errors import require_positive
from adapt.hmm import AcousticModel
from adapt.hmm.speaker_streams import chosen_scores
from adapt.kernels.core.packing import extend
from adapt.kernels.statistics.sums import cross_sum
from adapt.methods import Adapter, Utterances
from adapt.methods.core.interfaces import Reads
from adapt.methods.core.sequence_settings import GradientSettings
from adapt.recipes.gmm.aligned_batch import AlignedBatch
from adapt.recipes.learning.training_lattices import reference_of
from adapt.records import Record
from adapt.search import Lattice, LatticeBatch, Reference, SequenceLoss

LIKELIHOOD = "likelihood"


@dataclass(frozen=True, kw_only=True)
class Learning(GradientSettings):
    """A step has `episodes`, which each enrol on `utterances` and score `targets` others."""

    criteria = (LIKELIHOOD, *GradientSettings.criteria)
    utterances: int = 1
    targets: int = 4
    episodes: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(utterances=self.utterances, targets=self.targets, episodes=self.episodes)


class AlignedUtterance(NamedTuple):
    """An aligned utterance."""

    utterance: Utterance
    frames: Tensor
    spectra: Tensor | None
    contexts: Tensor
    states: Tensor
    lattice: Lattice | None


@dataclass(frozen=True)
class Targets(Record):
    lattices: LatticeBatch | None
    reference: Reference


@dataclass(frozen=True)
class Episodes(Record):
    """The episodes of one step, at one warp. Episode n is speaker n, and its sources come first."""

    speech: AlignedBatch
    targets: Targets  # of all episodes
    warp: float

    @classmethod
    def of(
        cls, episodes: Sequence[Sequence[AlignedUtterance]], sources: int, warp: float
    ) -> "Episodes":
        aligned = [utterance for episode in episodes for utterance in episode]

        def joined(name: str, chosen: Sequence[AlignedUtterance] = aligned) -> Any:
            tensors = [getattr(utterance, name) for utterance in chosen]
            return None if tensors[0] is None else torch.cat(tensors)

        speech = SpeechBatch(
            tuple(x.utterance for x in aligned),
            joined("frames"),
            torch.tensor([len(utterance.frames) for utterance in aligned]),
            torch.repeat_interleave(torch.tensor(list(map(len, episodes)))),
            joined("spectra"),
        )
        scored = [utterance for episode in episodes for utterance in episode[sources:]]
        reference = reference_of(
            [utterance.contexts for utterance in scored], joined("states", scored)
        )
        lattices = [utterance.lattice for utterance in scored if utterance.lattice]
        batch = AlignedBatch(speech, speech.frames, joined("contexts"), joined("states"))
        return cls(batch, Targets(LatticeBatch.of(lattices) if lattices else None, reference), warp)

    @property
    def target_frames(self) -> int:
        return len(self.targets.reference.states)


def episode_loss(
    adapter: Adapter[Any],
    model: AcousticModel,
    utterances: Utterances,
    targets: Targets,
    sources: int,
    loss: SequenceLoss | None,
) -> Tensor:
    """Summed over the targets' frames. Without a sequence `loss`, minus their log-likelihood."""
    prepared, owners, sizes = adapter.prepare(utterances), utterances.speakers, utterances.lengths
    enrols = torch.arange(len(owners)).to(owners) - torch.searchsorted(owners, owners) < sources
    assert prepared.states is not None
    labels = prepared.states.where(enrols.repeat_interleave(sizes), -1)
    silent = model.silent & (Reads.STATES in adapter.reads)
    state = adapter.enroll(model, replace(prepared, states=labels).aligned(silent))

    scored = (~enrols).nonzero()[:, 0]
    plain, speech = (version.chosen(scored, owners[scored]) for version in (utterances, prepared))
    streams, speakers = adapter.streams(model, speech, state), speech.frame_speakers
    score, states = partial(chosen_scores, streams, speakers), targets.reference.states
    if loss is not None and targets.lattices is not None:
        accuracies = loss.accuracies(targets.lattices, targets.reference)
        return loss.sparse(score, targets.lattices, targets.reference, accuracies).sum()
    before = _log_volumes(plain.frames, speakers, count := len(state.counts))
    changes = [x.shares * (_log_volumes(x.frames, speakers, count) - before) for x in streams]
    return -score(torch.arange(len(states)).to(states), states).sum() - torch.stack(changes).sum()


def _log_volumes(frames: Tensor, speakers: Tensor, count: int) -> Tensor:
    """(T,): that of each frame's speaker.

    Its change is log|det A| under an affine transform, and stands in for that otherwise.
    """
    extended = extend(frames).double()
    sums = cross_sum(extended, extended, speakers, count)
    sizes, totals = sums[:, -1:, -1:], sums[:, :-1, -1:]
    scatter = sums[:, :-1, :-1] - totals @ totals.mT / sizes.clamp(min=1)
    eye = torch.eye(frames.shape[1], device=frames.device)
    covariances = scatter / (sizes - 1).clamp(min=1) + 1e-6 * eye
    return torch.linalg.slogdet(covariances).logabsdet[speakers] / 2
