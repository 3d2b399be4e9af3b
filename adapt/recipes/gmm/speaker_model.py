"""One speaker's state, folded into plain mixtures and one transform of the features."""

import math
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.gmm import Mixtures
from adapt.hmm import AcousticModel
from adapt.hmm.streams import as_one_stream
from adapt.methods import Adapter, AlignedSpeech, SpeakerState
from adapt.methods.core.interfaces import Reads

_CHUNK_FRAMES = 500


@dataclass(frozen=True)
class SpeakerModel:
    mixtures: Mixtures
    transform: Tensor | None  # [A b], on the CPU
    report: dict[str, Any]  # the frames of speech, their mean log-likelihood and its gain

    @classmethod
    def of(
        cls,
        adapter: Adapter[Any],
        model: AcousticModel,
        state: SpeakerState,
        speech: AlignedSpeech,
        original: AcousticModel,
    ) -> Self:
        """The gain is measured on the enrolment `speech`, against the `original` model."""
        check_writable(adapter)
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
        report = {
            "frames": len(seen),
            "log_likelihood": after,
            "gain": after - before,
            "fallback": state.fallbacks()[0],
        }
        return cls(mixtures, None if transform is None else transform.cpu(), report)


def check_writable(adapter: Adapter[Any]) -> None:
    if adapter.reads != Reads.STATES:
        raise AdaptError(
            "this method does not give one model and one transform, so it cannot be written in a "
            "model's folder; `adapt export` makes a frontend of it"
        )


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
