"""The papers' methods in a network: a speaker is a few coefficients, found without an optimiser."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch

from adapt.errors import AdaptError, require_non_negative, require_positive, require_share
from adapt.methods.rdlt.ivector import IVectorExtractor
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.methods.interface import (
    NO_SPEECH,
    Attempt,
    NetworkAdapter,
    NetworkState,
    seconds_of,
)
from adapt.neural.methods.map import Map
from adapt.neural.methods.mean_voice import MeanVoice
from adapt.neural.speakers.accumulation import accumulate
from adapt.neural.speakers.space import SpeakerSpace
from adapt.neural.speakers.term import Term


@dataclass(frozen=True, kw_only=True)
class SubspaceTraining:
    """The terms are trained with the mean `voice`, on its schedule but at their own rate.

    If the network is `frozen`, they are trained alone, and must also hold what all speakers share.
    """

    voice: MeanVoice
    learning_rate: float  # relative to the size that their values start at
    weight_decay: float
    prior_weight: float  # in the estimates that training makes
    frozen: bool = False

    def __post_init__(self) -> None:
        require_positive(learning_rate=self.learning_rate, prior_weight=self.prior_weight)
        require_non_negative(weight_decay=self.weight_decay)


class Subspace(NetworkAdapter):
    """Enrolment in a `SpeakerSpace` of these `terms`, `ivectors` and `prior_weight`.

    A guess counts as a transcript if it reaches `least_confidence`; with None, none does. With
    transcripts, Whisper's `map` goes on from there; from `tuning_from` seconds, `tuning` does.
    """

    name = "auto"

    def __init__(
        self,
        *,
        terms: Mapping[str, Term],
        ivectors: IVectorExtractor | None,
        prior_weight: float | None,
        least_confidence: float | None,
        tuning: NetworkAdapter | None,
        tuning_from: float,
        training: SubspaceTraining | None,
        map: Map | None = None,
    ) -> None:
        super().__init__()
        require_share(least_confidence=least_confidence or 0)
        require_non_negative(tuning_from=tuning_from)
        centred = training is not None and training.frozen
        self.space = SpeakerSpace(terms, ivectors, prior_weight, centred=centred)
        self.tuning, self.tuning_from, self.map = tuning, tuning_from, map
        self._training, self.reads_guesses = training, least_confidence is not None
        self.reads_words, self.least_confidence = prior_weight is not None, least_confidence

    @classmethod
    def on(cls, space: SpeakerSpace, tuning: NetworkAdapter | None, tuning_from: float) -> Self:
        """Enrolment in a space that is already trained, with that space's own estimate."""
        method = cls(
            terms=space.terms,
            ivectors=space.ivectors,
            prior_weight=space.prior_weight,
            least_confidence=None,
            tuning=tuning,
            tuning_from=tuning_from,
            training=None,
        )
        method.space = space
        return method

    @property
    def training_settings(self) -> SubspaceTraining:
        """`training` is the mode of every module."""
        if self._training is None:
            raise AdaptError("to train a prior further, name the method that it was trained with")
        return self._training

    def passes(self, seconds: float) -> float:
        return self.tuning.passes(seconds) if self.tuning and seconds >= self.tuning_from else 1.0

    def adopt(self, trained: SpeakerSpace | None) -> bool:
        """Take its terms from a prior's space, if that has them all."""
        if (part := trained and trained.part(self.space)) is not None:
            self.space = part
        return part is not None

    def _enroll(self, network: Network, clips: Sequence[Clip], attempt: Attempt) -> NetworkState:
        if not self.space.speaks(network.language):
            if self.tuning is None:
                return NetworkState.unadapted(f"the prior is for {self.space.language}")
            return self.tuning(network, clips, *attempt)
        if not clips:
            return NO_SPEECH
        statistics = accumulate(self.space, network, [clips], self.least_confidence)
        if self.space.ivectors is None and not statistics.words.tokens.any():
            return NetworkState.unadapted("it needs transcripts")
        with torch.no_grad():
            speaker = Speaker(space=self.space, coefficients=self.space(statistics))
        with torch.autocast(network.device.type, enabled=False):  # It would round weights.
            state = NetworkState(speaker, seconds_of(clips, network))
            return self._taken_further(network, state, clips, attempt)

    def _taken_further(
        self, network: Network, state: NetworkState, clips: Sequence[Clip], attempt: Attempt
    ) -> NetworkState:
        """`map` is left out where it would cost a term that does not fold.

        So it is in a CTC model, where it gets more letters right but runs words together.
        """
        seconds = seconds_of([clip for clip in clips if clip.confidence is None], network)
        step = self.map if network.defaults.gains_from_map else None
        further = self.tuning if self.tuning and seconds >= self.tuning_from else step
        if further is None or not seconds:
            return state
        if (folded := state.folded(network)).fallback and further is step:
            return state
        later = further(network.as_speaker(folded.speaker), clips, *attempt)
        speaker = replace(state.speaker, changes=later.speaker.changes)
        if not self.space.centred:
            speaker = Speaker(folded.speaker.changes.then(later.speaker.changes))
        return NetworkState(speaker, state.seconds, folded.fallback or later.fallback)


def map_of(method: NetworkAdapter | None) -> Map | None:
    """The method itself or its part, if it takes such a step."""
    if isinstance(method, Subspace):
        return method.map if method.reads_words else None
    return method if isinstance(method, Map) else None
