"""A pretrained network and its method, as a recogniser. Its label is a guess's confidence."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from adapt.data.enrollment import Protocol
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance
from adapt.data.waveforms import Waveforms
from adapt.errors import AdaptError
from adapt.features.pauses import speech_span
from adapt.formats.transcripts import Span
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Decoding, Guess, Network
from adapt.neural.methods.interface import NetworkAdapter, NetworkState
from adapt.neural.methods.subspace import map_of
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder
from adapt.recipes.neural.clips import Recording, find_clips, transcript_fit, unread_clips
from adapt.recipes.neural.opening import Start
from adapt.recipes.neural.proof import Proof, enroll_and_prove
from adapt.recipes.neural.saving import save_network
from adapt.recipes.recognition.listening import listen_to_waveforms
from adapt.recipes.recognition.recogniser import (
    Enrolled,
    FitScale,
    Groups,
    Hypotheses,
    Hypothesis,
    Recogniser,
    Speech,
)
from adapt.scoring.normalisers import normaliser_for, normaliser_named

log = logging.getLogger(__name__)
_VALUES_IN_STATES = 1 << 28
FIT_SCALES = {
    "whisper": FitScale(least=0.06, share=0.16, usual=0.12, clear=0.4),
    "ctc": FitScale(least=0.16, share=0.24, usual=0.22, clear=0.55),
}


class Speaker(NamedTuple):
    state: NetworkState
    proof: Proof | None = None


@dataclass
class NetworkRecogniser(Recogniser[Waveforms, list[Speaker]]):
    """A stock model is decoded exactly as by transformers, and an adapted one as `decoding` says.

    When it enrols `for_a_user`, it proves its gain, and their transcripts help find the language.
    """

    start: Start
    network: Network
    method: NetworkAdapter | None
    method_name: str
    decoding: Decoding
    seed: int = 0
    for_a_user: bool = False
    format: str = "model"

    longest_recording, hears_speakers = 600.0, False

    def __post_init__(self) -> None:
        self.adapts = self.method is not None
        self.needs_labels = bool(self.method and self.method.enrols and self.method.reads_words)
        self.normaliser = normaliser_for(self.network.language)
        self.may_loop, self.fit_scale = self.network.may_loop, FIT_SCALES[self.network.kind]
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
        return self.start.id, speech.id, self.network.language, self._decoding(None)._asdict()

    def prepare(self, batch: Waveforms, *, adapting: bool) -> Waveforms:
        """To adapt, all of a speaker's speech is taken to be in one language."""
        if self.network.language or not (adapting and self.needs_labels):
            return batch
        language = self._language(batch)
        if language and self.for_a_user:
            log.info("The language seems to be %s; language=CODE would name another", language)
        return replace(batch, language=language)

    def transcribe(
        self, batch: Waveforms, groups: Groups, state: list[Speaker] | None
    ) -> Hypotheses:
        """Speakers who are only coefficients share a batch. The others take turns."""
        guesses, shared = dict[tuple[int, int], Guess](), dict[tuple[int, int], Tensor]()
        for number, group in enumerate(groups):
            speaker, places = state[number] if state else None, [(number, n) for n in group]
            if speaker and speaker.state.coefficients is not None:
                shared |= dict.fromkeys(places, speaker.state.coefficients)
            elif group:
                with self._as(speaker, batch.language):
                    audio = [batch.samples[index] for index in group]
                    found = self.network.transcribe(audio, self._decoding(speaker))
                guesses |= zip(places, found, strict=True)
        if shared and self.method:
            audio, states = [batch.samples[n] for _, n in shared], torch.stack([*shared.values()])
            with self.network.speaking(batch.language):
                found = self.method.transcribe(self.network, audio, states, self._decoding(None))
            guesses |= zip(shared, found, strict=True)

        def hypothesis(guess: Guess) -> Hypothesis:
            return Hypothesis(tuple(guess.text.split()), torch.tensor([guess.confidence]))

        return [{n: hypothesis(guesses[row, n]) for n in own} for row, own in enumerate(groups)]

    def transcribe_with_times(self, batch: Waveforms) -> list[list[Span]]:
        decoding = self._decoding(None)
        return [self.network.transcribe_with_times(own, decoding) for own in batch.samples]

    def align(self, batch: Waveforms, groups: Groups, state: list[Speaker] | None) -> Hypotheses:
        """A network learns from the words alone."""

        def said(words: tuple[str, ...] | None) -> Hypothesis:
            return Hypothesis((), torch.empty(0)) if words is None else Hypothesis(words)

        return [{index: said(batch.utterances[index].words) for index in own} for own in groups]

    def fits(self, batch: Waveforms, indices: Sequence[int]) -> dict[int, float]:
        with self.network.speaking(self._language(batch) if indices else None):
            texts = {index: " ".join(batch.utterances[index].words or ()) for index in indices}
            found = {n: transcript_fit(self.network, batch.samples[n], x) for n, x in texts.items()}
        return {index: fit for index, fit in found.items() if fit is not None}

    def enroll(self, batch: Waveforms, sources: Hypotheses, protocol: Protocol) -> list[Speaker]:
        method, network = self.method, self.network
        assert method is not None
        with network.speaking(batch.language):
            clips = [
                self._clips(batch, x, protocol.seconds) if method.enrols else [] for x in sources
            ]
            if not self.for_a_user:
                return list(map(Speaker, method.enroll_each(network, clips, self.seed)))
            if not all(clips):
                raise AdaptError("none of the recordings can be learnt from")
            normalise = normaliser_named(normaliser_for(network.language))
            return [Speaker(*enroll_and_prove(method, network, own, normalise)) for own in clips]

    def describe(self, state: list[Speaker]) -> list[dict[str, Any]]:
        return [{"seconds": own.state.seconds, "fallback": own.state.fallback} for own in state]

    def save(self, out: Path, enrolled: Enrolled[Waveforms, list[Speaker]]) -> dict[str, Any]:
        ((state, proof),), batch = enrolled.state, enrolled.batch
        report = {
            "method": self.method_name,
            "speaker": batch.utterances[0].speaker,
            "language": batch.language or self.network.language,
            **self.describe(enrolled.state)[0],
            "proof": proof and asdict(proof),
        }
        save_network(out, self.start, self.network, state.changes, report, self.format)
        return report

    def _language(self, batch: Waveforms) -> str | None:
        texts = [" ".join(u.words or ()) if self.for_a_user else None for u in batch.utterances]
        return self.network.language or self.network.detect_language(batch.samples, texts)

    def _decoding(self, speaker: Speaker | None) -> Decoding:
        adapted = self.start.is_adapted or bool(speaker and speaker.state.changes)
        return self.decoding._replace(fast=self.decoding.fast and adapted)

    @contextmanager
    def _as(self, speaker: Speaker | None, language: str | None) -> Iterator[None]:
        changed = speaker.state.changes.folded(self.network.model) if speaker else nullcontext()
        with self.network.speaking(language), changed:
            yield

    def _clips(
        self, batch: Waveforms, group: dict[int, Hypothesis], seconds: float | None
    ) -> list[Clip]:
        """A text cannot be cut at a time, so whole clips are taken until `seconds` is met."""
        recordings = [
            Recording(
                batch.utterances[index].id,
                batch.samples[index],
                " ".join(source.words),
                None if source.labels is None else float(source.labels[0]),
            )
            for index, source in group.items()
            if not source.failed
        ]
        clips, spoken, find = [], 0.0, find_clips if self.needs_labels else unread_clips
        for index, start, stop, text, confidence in find(self.network, recordings):
            if seconds is not None and spoken >= seconds:
                break
            clips.append(Clip(recordings[index].samples[start:stop], text, confidence))
            onset, offset = speech_span(clips[-1].samples, batch.rate)
            spoken += offset - onset
        return clips
