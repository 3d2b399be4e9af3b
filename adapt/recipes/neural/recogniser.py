"""A pretrained network and its method, as a recogniser of corpora.

It enrols and searches through the functions that the Python API calls. Its label is a guess's
confidence.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from adapt.api.clips import Recording, find_clips, unread_clips
from adapt.api.lessons import count_within
from adapt.data.enrollment import Protocol
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance
from adapt.data.waveforms import Waveforms
from adapt.neural.core.changes import NO_CHANGES
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
from adapt.neural.decoding.windows import reader_of
from adapt.neural.export.folders import export
from adapt.neural.export.transformers_folder import Adapted
from adapt.neural.hearing import Job
from adapt.neural.methods.interface import NetworkAdapter, NetworkState
from adapt.neural.methods.subspace import map_of
from adapt.neural.source import NetworkSource
from adapt.neural.transcription import guesses_of
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder
from adapt.recipes.recognition.listening import listen_to_waveforms
from adapt.recipes.recognition.recogniser import (
    Enrolled,
    Groups,
    Hypotheses,
    Hypothesis,
    Recogniser,
    Speech,
)
from adapt.scoring.normalisers import normaliser_for
from adapt.settings import Decoding

_VALUES_IN_STATES = 1 << 28


@dataclass
class NetworkRecogniser(Recogniser[Waveforms, list[NetworkState]]):
    """The unadapted and the adapted model are searched alike, as `decoding` says."""

    source: NetworkSource
    network: Network
    method: NetworkAdapter | None
    decoding: Decoding
    seed: int = 0

    def __post_init__(self) -> None:
        self.adapts = self.method is not None
        self.needs_labels = bool(self.method and self.method.enrols and self.method.reads_words)
        self.normaliser = normaliser_for(self.network.language)
        self.may_loop = self.network.may_loop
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
        return (
            self.source.id,
            speech.id,
            self.network.language,
            self.network.search_id(self.decoding),
        )

    def prepare(self, batch: Waveforms, *, adapting: bool) -> Waveforms:
        """To adapt, all of a speaker's speech is taken to be in one language."""
        if self.network.language or not (adapting and self.needs_labels):
            return batch
        unread = [None] * len(batch.samples)
        return replace(batch, language=self.network.view().detect_language(batch.samples, unread))

    def transcribe(
        self, batch: Waveforms, groups: Groups, state: list[NetworkState] | None
    ) -> Hypotheses:
        network = self.network.view(language=batch.language)
        states = state or [NetworkState(NO_CHANGES, 0.0)] * len(groups)
        rows = [(own, index) for own, group in zip(states, groups, strict=True) for index in group]
        jobs = [
            Job(reader_of(batch.samples[index], batch.rate), network.language, own.changes)
            for own, index in rows
        ]
        serving: Any = nullcontext()
        if self.method and (
            given := [x.coefficients for x, _ in rows if x.coefficients is not None]
        ):
            zeros = torch.zeros_like(given[0])  # They change nothing.
            each = [zeros if own.coefficients is None else own.coefficients for own, _ in rows]
            serving = self.method.serving(network, torch.stack(each))
        with torch.no_grad(), serving:
            guesses = guesses_of(network, jobs, self.decoding)
        found = (Hypothesis(tuple(x.text.split()), torch.tensor([x.confidence])) for x in guesses)
        return [{index: next(found) for index in group} for group in groups]

    def align(
        self, batch: Waveforms, groups: Groups, state: list[NetworkState] | None
    ) -> Hypotheses:
        """A network learns from the words alone."""

        def said(words: tuple[str, ...] | None) -> Hypothesis:
            return Hypothesis((), torch.empty(0)) if words is None else Hypothesis(words)

        return [{index: said(batch.utterances[index].words) for index in own} for own in groups]

    def enroll(
        self, batch: Waveforms, sources: Hypotheses, protocol: Protocol
    ) -> list[NetworkState]:
        method = self.method
        assert method is not None
        network = self.network.view(language=batch.language, dtype=method.dtype_for(self.network))
        clips = [
            self._clips(network, batch, x, protocol.seconds) if method.enrols else []
            for x in sources
        ]
        return method.enroll_each(network, clips, self.seed)

    def describe(self, state: list[NetworkState]) -> list[dict[str, Any]]:
        return [{"seconds": own.seconds, "fallback": own.fallback} for own in state]

    def save(self, out: Path, enrolled: Enrolled[Waveforms, list[NetworkState]]) -> dict[str, Any]:
        (state,), batch = enrolled.state, enrolled.batch
        report = {"language": batch.language or self.network.language, **self.describe([state])[0]}
        export(out, Adapted(self.source, self.network, state.changes), "transformers", report)
        return report

    def _clips(
        self,
        network: Network,
        batch: Waveforms,
        group: dict[int, Hypothesis],
        seconds: float | None,
    ) -> list[Clip]:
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
        find = find_clips if self.needs_labels else unread_clips
        clips = [place.clip(recordings) for place in find(network, recordings)]
        return clips[: count_within(clips, seconds, batch.rate)]
