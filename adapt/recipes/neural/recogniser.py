"""A pretrained network and its method, as a recogniser of corpora.

It enrols and searches through the functions that the Python API calls.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from adapt.data.enrollment import Protocol
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance
from adapt.data.waveforms import Waveforms
from adapt.misfits import UnusableSpeech
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import STOCK, Speaker
from adapt.neural.enrol.clips import Recording
from adapt.neural.enrol.enrolment import Enrolment
from adapt.neural.enrol.verdict import Verdict
from adapt.neural.hearing import Job
from adapt.neural.methods.interface import NO_SPEECH, NetworkAdapter, NetworkState
from adapt.neural.methods.subspace import Subspace, map_of
from adapt.neural.source import NetworkSource
from adapt.neural.stream import reader_of
from adapt.neural.transcription import guesses_of
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder
from adapt.recipes.recognition.listening import listen_to_waveforms
from adapt.recipes.recognition.recogniser import Groups, Hypotheses, Hypothesis, Recogniser, Speech
from adapt.scoring.normalisers import normaliser_for
from adapt.settings import Decoding

_VALUES_IN_STATES = 1 << 28


class Safeguards(NamedTuple):
    """Those of the product's enrolment. Without them, a method is measured bare."""

    verify: bool = True
    verdict: bool = True


class EnrolledSpeaker(NamedTuple):
    state: NetworkState
    verdict: Verdict = Verdict()
    language: str | None = None  # that their speech was found to be in


@dataclass
class NetworkRecogniser(Recogniser[Waveforms, list[EnrolledSpeaker]]):
    """The unadapted and the adapted model are searched alike, as `decoding` says."""

    source: NetworkSource
    network: Network
    method: NetworkAdapter | None
    decoding: Decoding
    seed: int = 0
    safeguards: Safeguards = field(default_factory=Safeguards)
    needs_labels = False  # Its enrolment finds them itself.

    def __post_init__(self) -> None:
        self.adapts = self.method is not None
        self.normaliser = normaliser_for(self.network.language)
        self.may_loop = self.network.may_loop
        space = self.method.space if isinstance(self.method, Subspace) else None
        self._unenrolled = Speaker(space=space) if space and space.centred else STOCK
        if map_of(self.method):  # Each of its states is as large as the weights.
            room = _VALUES_IN_STATES // sum(map(Tensor.numel, self.network.tunable().values()))
            self.enrollments_at_once = max(1, min(self.enrollments_at_once, room))

    def modules(self) -> Sequence[nn.Module]:
        return [self.network] if self.method is None else [self.network, self.method]

    def listen(
        self, utterances: Sequence[Utterance], noise: Noise, run: RunFolder, passes: Passes
    ) -> Speech[Waveforms]:
        return listen_to_waveforms(utterances, self.network.rate, noise, passes)

    def first_pass_inputs(self, speech: Speech[Waveforms]) -> Sequence[object]:
        network = self.network
        return self.source.id, speech.id, network.language, network.search_id(self.decoding)

    @torch.no_grad()
    def transcribe(
        self, batch: Waveforms, groups: Groups, state: list[EnrolledSpeaker] | None
    ) -> Hypotheses:
        network, jobs = self.network.view(), list[Job]()
        for row, group in enumerate(groups):
            speaker = (state[row].state.speaker or self._unenrolled) if state else STOCK
            detected = state[row].language if state and not network.language else None
            way = network.language or detected, speaker
            readers = (reader_of(batch.samples[index], batch.rate) for index in group)
            jobs += (Job(read, *way, may_leave_language=bool(detected)) for read in readers)
        guesses = iter(guesses_of(network, jobs, self.decoding))
        found = (Hypothesis(tuple(guess.text.split())) for guess in guesses)
        return [{index: next(found) for index in group} for group in groups]

    def enroll(
        self, batch: Waveforms, sources: Hypotheses, protocol: Protocol
    ) -> list[EnrolledSpeaker]:
        def recording(index: int) -> Recording:
            utterance = batch.utterances[index]
            text = " ".join(utterance.words or ()) if protocol.supervised else ""
            return Recording(utterance.id, batch.samples[index], text)

        heard = ([x for x in map(recording, group) if len(x.samples)] for group in sources)
        return [self._enrolled(recordings, protocol) for recordings in heard]

    def describe(self, state: list[EnrolledSpeaker]) -> list[dict[str, Any]]:
        return [
            {"seconds": x.state.seconds, "fallback": x.state.fallback}
            | ({} if x.verdict.evidence == "none" else {"verdict": x.verdict.outcome})
            for x in state
        ]

    def _enrolled(self, recordings: Sequence[Recording], protocol: Protocol) -> EnrolledSpeaker:
        network, method = self.network, self.method
        assert method is not None
        if not method.enrols:
            return EnrolledSpeaker(method(network, []))
        if not recordings or protocol.seconds == 0:
            return EnrolledSpeaker(NO_SPEECH)
        enrolment = Enrolment(
            network,
            method,
            network.language,
            unenrolled=self._unenrolled,
            verify=self.safeguards.verify,
            judges=self.safeguards.verdict,
            folds=False,
            seconds=protocol.seconds,
            rounds=protocol.rounds,
            seed=self.seed,
        )
        try:
            lessons = enrolment.lessons(recordings)
        except UnusableSpeech as error:
            return EnrolledSpeaker(NetworkState.unadapted(error.cause))
        return EnrolledSpeaker(*enrolment.learn(lessons), enrolment.network.language)
