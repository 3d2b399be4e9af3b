"""An episode: enrol on a little of a speaker's speech, and score other speech of theirs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from adapt.data.batching import SpeechBatch
from adapt.data.utterance import Utterance
from adapt.errors import require_positive
from adapt.hmm import AcousticModel
from adapt.kernels.mixtures.pair_scoring import pair_scores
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


class Place(NamedTuple):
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
    targets: tuple[Targets, ...]
    warp: float

    @classmethod
    def of(cls, episodes: Sequence[Sequence[Place]], sources: int, warp: float) -> "Episodes":
        places = [place for episode in episodes for place in episode]

        def joined(name: str, own: Sequence[Place] = places) -> Any:
            tensors = [getattr(place, name) for place in own]
            return None if tensors[0] is None else torch.cat(tensors)

        speech = SpeechBatch(
            tuple(place.utterance for place in places),
            joined("frames"),
            torch.tensor([len(place.frames) for place in places]),
            torch.repeat_interleave(torch.tensor(list(map(len, episodes)))),
            joined("spectra"),
        )
        targets = []
        for own in (episode[sources:] for episode in episodes):
            reference = reference_of([place.contexts for place in own], joined("states", own))
            lattices = [place.lattice for place in own if place.lattice]
            targets.append(Targets(LatticeBatch.of(lattices) if lattices else None, reference))
        batch = AlignedBatch(speech, speech.frames, joined("contexts"), joined("states"))
        return cls(batch, tuple(targets), warp)

    @property
    def target_frames(self) -> int:
        return sum(len(own.reference.states) for own in self.targets)


def episode_loss(
    adapter: Adapter[Any],
    model: AcousticModel,
    utterances: Utterances,
    targets: Sequence[Targets],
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

    plain, frames = (x.frames.split(sizes.tolist()) for x in (utterances, prepared))
    losses = []
    for speaker, own in enumerate(targets):
        chosen = ((owners == speaker) & ~enrols).nonzero()[:, 0].tolist()
        adapted = adapter.adapt_utterances(model, [frames[i] for i in chosen], state[speaker])
        streams = adapted[0].streams(adapted[1])

        def score(rows: Tensor, states: Tensor, streams: Any = streams) -> Tensor:
            parts = [w[rows] * pair_scores(m.packed(), x, rows, states) for m, x, w in streams]
            return torch.stack(parts).sum(0)

        if loss is not None and own.lattices is not None:
            accuracies = loss.accuracies(own.lattices, own.reference)
            losses.append(loss.sparse(score, own.lattices, own.reference, accuracies).sum())
        else:
            before, states = torch.cat([plain[i] for i in chosen]), own.reference.states
            volume = sum(w.sum() * (_log_volume(x) - _log_volume(before)) for _, x, w in streams)
            losses.append(-score(torch.arange(len(states)).to(states), states).sum() - volume)
    return torch.stack(losses).sum()


def _log_volume(frames: Tensor) -> Tensor:
    """Its change is log|det A| under an affine transform, and stands in for that otherwise."""
    eye = torch.eye(frames.shape[1], device=frames.device)
    return torch.linalg.slogdet(frames.double().T.cov() + 1e-6 * eye).logabsdet / 2
