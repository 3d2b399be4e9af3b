"""A choice of method by the amount of speech."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, require_share
from adapt.hmm.acoustic_model import AcousticModel
from adapt.hmm.speaker_streams import SpeakerStream
from adapt.hmm.streams import join_streams
from adapt.methods.core.interfaces import Adapter, Reads, SpeakerState
from adapt.methods.core.speech import AlignedSpeech, TrainingSpeech, Utterances


@dataclass(frozen=True)
class AutoState(SpeakerState):
    choices: Tensor  # (S,): the index of each speaker's method, or -1 for none
    options: tuple[SpeakerState, ...]  # a speaker has frames only in the chosen one
    beside: SpeakerState | None

    def fallbacks(self) -> list[str | None]:
        causes = [option.fallbacks() for option in self.options]
        rows = enumerate(
            zip(self.choices.tolist(), self._too_brief(self.choices >= 0), strict=True)
        )
        return [brief or causes[choice][speaker] for speaker, (choice, brief) in rows]


class Auto(Adapter[AutoState]):
    """Chooses a method for each speaker by the amount of their speech.

    Method n serves speakers from `min_frames[n]` frames on. With fewer, nothing is changed.

    `beside` runs in parallel with whichever is chosen, and gives `beside_weight` of the scores.
    """

    late_settings = "min_frames", "beside_weight"

    def __init__(
        self,
        min_frames: Sequence[float],
        *,
        beside: Adapter[Any] | None = None,
        beside_weight: float = 0.5,
        **methods: Adapter[Any],
    ) -> None:
        super().__init__()
        require_share(beside_weight=beside_weight)
        if len(min_frames) != len(methods) or any(a >= b for a, b in pairwise([0, *min_frames])):
            raise AdaptError(f"min_frames must be {len(methods)} rising numbers above 0")
        self.min_frames, self.methods = list(min_frames), nn.ModuleDict(methods)
        self.beside, self.beside_weight = beside, beside_weight
        for name, method in self.separate_parts().items():
            if method.reads != Reads.STATES:
                raise AdaptError(f"{name} does not enrol on aligned speech: put it in a series")

    def separate_parts(self) -> dict[str, Adapter[Any]]:
        chosen = dict(zip(self.methods, self._methods(), strict=True))
        return chosen if self.beside is None else chosen | {"beside": self.beside}

    def feature_parts(self, model: AcousticModel) -> list[tuple[Adapter[Any], AcousticModel]]:
        """Those of the method for the most speech."""
        return self._methods()[-1].feature_parts(model)

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        for method in self.separate_parts().values():
            method.fit(model, speech)

    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> AutoState:
        counts = speech.counts
        choices = torch.bucketize(counts, counts.new_tensor(self.min_frames), right=True) - 1
        options = tuple(
            method.enroll(model, speech[choices[speech.speakers] == index])
            for index, method in enumerate(self._methods())
        )
        gains = torch.stack([option.gains * (choices == n) for n, option in enumerate(options)])
        beside = None if self.beside is None else self.beside.enroll(model, speech)
        return AutoState(counts, gains.sum(0), choices, options, beside)

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: AutoState
    ) -> tuple[AcousticModel, Tensor]:
        if (choice := int(state.choices)) < 0:
            return model, frames
        chosen = self._methods()[choice].adapt(model, frames, state.options[choice])
        if self.beside is None:
            return chosen
        beside = self.beside.adapt(model, frames, state.beside)
        return join_streams(beside, chosen, self.beside_weight)

    def streams(
        self, model: AcousticModel, speech: Utterances, state: AutoState
    ) -> list[SpeakerStream]:
        choices, chosen = state.choices[speech.frame_speakers], []
        for index, (method, option) in enumerate(zip(self._methods(), state.options, strict=True)):
            chosen += [x.times(choices == index) for x in method.streams(model, speech, option)]
        if self.beside is not None:
            beside, share = self.beside.streams(model, speech, state.beside), self.beside_weight
            chosen = [stream.times(1 - share) for stream in chosen]
            chosen += [stream.times(share * (choices >= 0)) for stream in beside]
        return [*chosen, SpeakerStream.plain(model.mixtures, speech.frames).times(choices < 0)]

    def _methods(self) -> list[Any]:
        return list(self.methods.values())
