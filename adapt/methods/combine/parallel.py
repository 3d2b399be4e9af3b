"""Adapters side by side: equation 2 of Remes, Palomäki and Kurimo."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from adapt.errors import AdaptError, require_share
from adapt.hmm.acoustic_model import AcousticModel
from adapt.hmm.speaker_streams import SpeakerStream
from adapt.hmm.streams import join_streams
from adapt.methods.core.interfaces import Adapter, JointState, Reads
from adapt.methods.core.speech import AlignedSpeech, TrainingSpeech, Utterances


class Parallel(Adapter[JointState]):
    """Two methods at once, whose log-likelihoods are averaged.

    Each adapts alone. The first gives `weight` of the log-likelihoods, the second the rest.

    If one of them masks bins, the weight of a frame may follow its share r of reliable ones:
    weight + `reliability_slope` (r - 1/2), within 0 and 1.

    If only one needs aligned speech and there is none, the other serves alone. So that one also
    finds the first labels for unsupervised enrolment, which in noise then have fewer errors.
    """

    late_settings = "weight", "reliability_slope"

    def __init__(
        self,
        first: Adapter[Any],
        second: Adapter[Any],
        weight: float = 0.7,
        *,
        reliability_slope: float = 0.0,
    ) -> None:
        super().__init__()
        require_share(weight=weight)
        if not isinstance(first, Adapter) or not isinstance(second, Adapter):
            raise AdaptError("a parallel system needs two methods, and `none` is not one")
        self.first, self.second, self.reads = first, second, first.reads | second.reads
        self.weight, self.reliability_slope = weight, float(reliability_slope)
        if reliability_slope and Reads.SPECTRA not in self.reads:
            raise AdaptError("reliability_slope needs a method that masks bins: `reconstruct`")

    def separate_parts(self) -> dict[str, Adapter[Any]]:
        return {"first": self.first, "second": self.second}

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        self.first.fit(model, speech)
        self.second.fit(model, speech)

    def prepare(self, utterances: Utterances) -> Utterances:
        """Where the two streams differ from here on, a frame becomes [first, second, weight]."""
        if Reads.UTTERANCES not in self.reads:
            return utterances
        first, second = self.first.prepare(utterances), self.second.prepare(utterances)
        weights = torch.full_like(first.frames[:, :1], self.weight)
        share = first.reliability if second.reliability is None else second.reliability
        if share is not None:
            weights = (weights + self.reliability_slope * (share[:, None] - 0.5)).clamp(0, 1)
        return replace(utterances, frames=torch.cat([first.frames, second.frames, weights], dim=1))

    def prepared_width(self, width: int) -> int:
        both = self.first.prepared_width(width) + self.second.prepared_width(width) + 1
        return both if Reads.UTTERANCES in self.reads else width

    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> JointState:
        one, other, _ = self._columns(model, speech.frames)
        first = self.first.enroll(model, replace(speech, frames=one))
        second = self.second.enroll(model, replace(speech, frames=other))
        gains = second.gains.lerp(first.gains, self.weight)
        return JointState(first.counts, gains, (first, second))

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: JointState
    ) -> tuple[AcousticModel, Tensor]:
        (first, second), (one, other, weight) = state.steps, self._columns(model, frames)
        if (Reads.STATES in self.first.reads) != (
            Reads.STATES in self.second.reads
        ) and not state.counts:
            if Reads.STATES in self.first.reads:
                return self.second.adapt(model, other, second)
            return self.first.adapt(model, one, first)
        return join_streams(
            self.first.adapt(model, one, first), self.second.adapt(model, other, second), weight
        )

    def streams(
        self, model: AcousticModel, speech: Utterances, state: JointState
    ) -> list[SpeakerStream]:
        one, other, weight = self._columns(model, speech.frames)
        shares = (weight * one.new_ones(len(one), 1))[:, 0]
        if (labelled := Reads.STATES in self.first.reads) != (Reads.STATES in self.second.reads):
            shares = shares.where(state.counts[speech.frame_speakers] > 0, float(not labelled))
        first = self.first.streams(model, replace(speech, frames=one), state.steps[0])
        second = self.second.streams(model, replace(speech, frames=other), state.steps[1])
        return [stream.times(shares) for stream in first] + [
            stream.times(1 - shares) for stream in second
        ]

    def _columns(
        self, model: AcousticModel, frames: Tensor
    ) -> tuple[Tensor, Tensor, Tensor | float]:
        if Reads.UTTERANCES not in self.reads:
            return frames, frames, self.weight
        width = model.mixtures.gaussians.dimension
        if frames.shape[1] != self.prepared_width(width):
            raise AdaptError("this method takes the frames that its `prepare` gives")
        first, second, weights = frames.tensor_split([self.first.prepared_width(width), -1], dim=1)
        return first, second, weights
