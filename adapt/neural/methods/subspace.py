"""The papers' methods in a network: a speaker is a few coefficients, found without an optimiser."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from adapt.errors import AdaptError, listing, require_non_negative, require_positive, require_share
from adapt.methods.rdlt.ivector import IVectorExtractor
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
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
        self._training = training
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
        (state,) = self._estimated(network, [clips], attempt)
        return state if state.coefficients is None else self._folded(network, state)

    def enroll_each(
        self, network: Network, speakers: Sequence[Sequence[Clip]], seed: int = 0
    ) -> list[NetworkState]:
        return self._estimated(network.view(dtype=self.dtype_for(network)), speakers, Attempt(seed))

    def _estimated(
        self, network: Network, speakers: Sequence[Sequence[Clip]], attempt: Attempt
    ) -> list[NetworkState]:
        if not self.space.speaks(network.language):
            return [self._without_terms(network, clips, attempt) for clips in speakers]
        statistics = accumulate(self.space, network, speakers, self.least_confidence)
        with torch.no_grad():
            found = zip(speakers, self.space(statistics), statistics.words.tokens, strict=True)
        states = []
        for clips, coefficients, tokens in found:
            state = NetworkState(Changes(), seconds_of(clips, network), None, coefficients)
            if not clips:
                state = NetworkState(Changes(), 0.0, NO_SPEECH)
            elif self.space.ivectors is None and not tokens:
                state = NetworkState(Changes(), 0.0, "not adapted: it needs transcripts")
            elif any(clip.confidence is None for clip in clips):
                with torch.autocast(network.device.type, enabled=False):  # It would round weights.
                    state = self._taken_further(network, state, clips, attempt)
            states.append(state)
        return states

    def _without_terms(
        self, network: Network, clips: Sequence[Clip], attempt: Attempt
    ) -> NetworkState:
        if self.tuning is not None:
            return self.tuning(network, clips, *attempt)
        return NetworkState(Changes(), 0.0, f"not adapted: the prior is for {self.space.language}")

    def serving(self, view: Network, states: Tensor) -> AbstractContextManager[None]:
        return self.space.serving(view, states)

    def _taken_further(
        self, network: Network, state: NetworkState, clips: Sequence[Clip], attempt: Attempt
    ) -> NetworkState:
        """`map` is left out where it would cost a term that does not fold.

        So it is in a CTC model, where it gets more letters right but runs words together.
        """
        seconds = seconds_of([clip for clip in clips if clip.confidence is None], network)
        step = self.map if network.gains_from_map else None
        further = self.tuning if self.tuning and seconds >= self.tuning_from else step
        if further is None:
            return state
        if (folded := self._folded(network, state)).fallback and further is step:
            return state
        with folded.changes.folded(network.model):
            later = further(network, clips, *attempt)
        changes = folded.changes.then(later.changes)
        parts = folded.parts and (folded.parts[0], later.changes)
        return NetworkState(changes, folded.seconds, folded.fallback or later.fallback, parts=parts)

    def _folded(self, network: Network, state: NetworkState) -> NetworkState:
        assert state.coefficients is not None
        changes, lost = self.space.folded(network.model, state.coefficients)
        fallback = (
            f"{listing(lost)} cannot be folded into weights: use adapt.attach" if lost else None
        )
        parts = (state.coefficients, Changes()) if self.space.centred else None
        return NetworkState(changes, state.seconds, fallback, parts=parts)


def map_of(method: NetworkAdapter | None) -> Map | None:
    """The method itself or its part, if it takes such a step."""
    if isinstance(method, Subspace):
        return method.map if method.reads_words else None
    return method if isinstance(method, Map) else None
