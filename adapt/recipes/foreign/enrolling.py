"""Adapting another toolkit's model to one speaker."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from adapt.data.batching import SpeechBatch
from adapt.data.enrollment import Protocol
from adapt.errors import AdaptError, warn_of_failures
from adapt.gmm import Mixtures
from adapt.hmm import AcousticModel
from adapt.hmm.phones import NON_SPEECH
from adapt.hmm.streams import as_one_stream
from adapt.methods import Adapter
from adapt.methods.core.interfaces import Reads
from adapt.recipes.gmm.recogniser import Recogniser
from adapt.recipes.gmm.system import System
from adapt.search.decoding_graph import DecodingGraph, build_decoding_graph
from adapt.search.lexicon import Lexicon, Pronunciation
from adapt.search.ngram import estimate_unigram

log = logging.getLogger(__name__)
_CHUNK_FRAMES = 500


@dataclass(frozen=True)
class Enrolled:
    mixtures: Mixtures
    transform: Tensor | None  # [A b]
    frames: int  # of speech
    before: float  # their mean log-likelihood under the original model
    after: float
    fallback: str | None


def phone_loop(system: System) -> DecodingGraph:
    """Any sequence of phones: it finds labels with no lexicon and no language model."""
    phones = system.hmm.phones.names[len(NON_SPEECH) :]
    lexicon = Lexicon.of((phone, Pronunciation((phone,))) for phone in phones)
    return build_decoding_graph(system.hmm, lexicon, estimate_unigram([phones], phones))


def check_writable(adapter: Adapter[Any]) -> None:
    if adapter.reads != Reads.STATES:
        raise AdaptError(
            "this method does not give one model and one transform, so it cannot be written in a "
            "model's folder; `adapt-export` makes a frontend of it"
        )


@torch.no_grad()
def enroll_speaker(
    recogniser: Recogniser,
    original: AcousticModel,
    batch: SpeechBatch,
    adapter: Adapter[Any],
    protocol: Protocol,
) -> Enrolled:
    """Utterances with a transcript are aligned, and the others decoded."""
    system, model = recogniser.system, recogniser.system.model
    frames = batch.split(system.projection(batch.frames, batch.lengths))
    usable = [(index, u.words) for index, u in enumerate(batch.utterances) if len(frames[index])]
    said = [index for index, words in usable if words is not None]
    unsaid, state = [index for index, words in usable if words is None], None

    def adaptation(_: int, own: Sequence[Tensor]) -> tuple[AcousticModel, Tensor]:
        if state is None:
            return model, torch.cat(list(own))
        return adapter.adapt_utterances(model, own, state)

    for _ in range(protocol.rounds):
        (labels,) = recogniser.align(batch, frames, [said], adaptation)
        (decoded,) = recogniser.decode(frames, [unsaid], adaptation)
        labels |= {index: found.states for index, found in decoded.items()}
        speech = recogniser.speech(frames, [dict(sorted(labels.items()))], protocol, model.silent)
        state = adapter.enroll(model, speech)
    lost = (batch.utterances[index].id for index, states in labels.items() if len(states) == 0)
    warn_of_failures("Left out", dict.fromkeys(lost, "it is too short for its transcript"))
    if not len((speech := speech[speech.weights > 0]).frames):
        raise AdaptError("no speech was found in the recordings")

    mixtures, transform = _one_model(adapter, model, state)
    seen, volume = speech.frames, 0.0
    if transform is not None:
        seen = seen @ transform[:, :-1].T + transform[:, -1]
        volume = float(torch.linalg.slogdet(transform[:, :-1]).logabsdet)
    before = mean_log_likelihood(original, speech.frames, speech.states)
    after = mean_log_likelihood(model.with_mixtures(mixtures), seen, speech.states) + volume
    if not math.isfinite(after):
        raise AdaptError("the adapted model is not finite, so it was not written")
    assert state is not None
    transform = None if transform is None else transform.cpu()
    return Enrolled(mixtures, transform, len(seen), before, after, state.fallbacks()[0])


def mean_log_likelihood(model: AcousticModel, frames: Tensor, states: Tensor) -> float:
    score, total = model.scorer(), 0.0
    for chosen in states.argsort().split(_CHUNK_FRAMES):
        distinct, columns = states[chosen].unique(return_inverse=True)
        total += float(score(frames[chosen], distinct).gather(1, columns[:, None]).double().sum())
    return total / len(frames)


def _one_model(
    adapter: Adapter[Any], model: AcousticModel, state: Any
) -> tuple[Mixtures, Tensor | None]:
    """What a method does to features is read off what it makes of zero and the unit vectors."""
    pool = model.mixtures.gaussians
    probe = torch.eye(pool.dimension + 1, pool.dimension, device=pool.means.device)
    mixtures, moved = as_one_stream(*adapter.adapt(model, probe, state))
    if torch.equal(moved, probe):
        return mixtures, None
    return mixtures, torch.cat([moved[:-1] - moved[-1], moved[-1:]]).T
