"""Recognising one batch of speakers, with or without adapting to them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor

from adapt.data.batching import SpeechBatch, runs
from adapt.data.enrollment import Enrollment, Protocol
from adapt.hmm import AcousticModel
from adapt.kernels.core.threads import parallel_map
from adapt.methods import Adapter, AlignedSpeech
from adapt.methods.core.interfaces import Reads
from adapt.recipes.gmm.features import Extraction
from adapt.recipes.gmm.system import System
from adapt.search.alignment import transcript_graph
from adapt.search.batch_alignment import align
from adapt.search.decoder import Decoder
from adapt.search.decoding_graph import DecodingGraph

_JOB_FRAMES = 2000
_ENROLLMENTS_AT_ONCE = 24  # Bounds the memory that their statistics take.
# Gives the model and the frames with which to score some utterances of the group with this index.
Adaptation = Callable[[int, Sequence[Tensor]], tuple[AcousticModel, Tensor]]
Labels = list[dict[int, Tensor]]  # for each enrolment, the states of the frames of each source


class Hypothesis(NamedTuple):
    words: tuple[str, ...]
    states: Tensor  # (T,), or empty when no path was found


@dataclass
class Recognised:
    hypotheses: dict[str, Hypothesis]
    enrollments: dict[str, dict[str, Any]] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)  # why an utterance could not enrol

    def update(self, other: "Recognised") -> None:
        self.hypotheses |= other.hypotheses
        self.enrollments |= other.enrollments
        self.unusable |= other.unusable


@dataclass(frozen=True)
class Recogniser:
    system: System
    graph: DecodingGraph | None  # None where nothing is decoded
    decoder: Decoder
    extraction: Extraction

    def recognise(self, batch: SpeechBatch) -> dict[str, Hypothesis]:
        frames = batch.split(self.system.projection(batch.frames, batch.lengths))
        everyone = [list(range(len(batch.utterances)))]
        (found,) = self.decode(
            frames, everyone, lambda _, own: (self.system.model, torch.cat(list(own)))
        )
        return {batch.utterances[index].id: hypothesis for index, hypothesis in found.items()}

    def adapt_and_recognise(
        self,
        batch: SpeechBatch,
        first_pass: dict[str, Hypothesis],
        adapter: Adapter[Any],
        protocol: Protocol,
    ) -> Recognised:
        prepared = adapter.prepare(self.extraction.utterances(batch, self.system.projection))
        frames, enrollments = batch.split(prepared.frames), protocol.enrollments(batch.utterances)
        whole = Recognised({})
        for start in range(0, len(enrollments), _ENROLLMENTS_AT_ONCE):
            some = enrollments[start : start + _ENROLLMENTS_AT_ONCE]
            whole.update(self._adapted(batch, frames, some, first_pass, adapter, protocol))
        return whole

    def _adapted(
        self,
        batch: SpeechBatch,
        frames: Sequence[Tensor],
        enrollments: list[Enrollment],
        first_pass: dict[str, Hypothesis],
        adapter: Adapter[Any],
        protocol: Protocol,
    ) -> Recognised:
        model, sources = self.system.model, [enrollment.sources for enrollment in enrollments]
        names = [utterance.id for utterance in batch.utterances]
        labelled, prepared = Reads.STATES in adapter.reads, Reads.UTTERANCES in adapter.reads

        def enrolled(labels: Labels) -> Any:
            speech = self.speech(frames, labels, protocol, model.silent & labelled)
            return adapter.enroll(model, speech)

        def adaptation(index: int, own: Sequence[Tensor]) -> tuple[AcousticModel, Tensor]:
            if state is None:
                return model, torch.cat(list(own))
            return adapter.adapt_utterances(model, own, state[index])

        # Prepared frames get labels of their own, from the method as it is without any enrolment.
        state = enrolled([{} for _ in sources]) if prepared and labelled else None
        for _ in range(protocol.rounds if labelled else 1):
            if not labelled:
                labels = [{i: torch.zeros(len(frames[i])) for i in own} for own in sources]
            elif protocol.supervised:
                labels = self.align(batch, frames, sources, adaptation)
            elif state is None:
                labels = [{i: first_pass[names[i]].states for i in own} for own in sources]
            else:
                decoded = self.decode(frames, sources, adaptation)
                labels = [{i: found.states for i, found in group.items()} for group in decoded]
            state = enrolled(labels)

        decoded = self.decode(frames, [e.targets for e in enrollments], adaptation)
        return Recognised(
            {names[i]: hypothesis for group in decoded for i, hypothesis in group.items()},
            _describe(enrollments, state),
            {
                names[i]: "it has no transcript, or is too short to align with it"
                for group in labels
                for i, states in group.items()
                if labelled and protocol.supervised and len(states) == 0
            },
        )

    def decode(
        self, frames: Sequence[Tensor], groups: list[list[int]], adaptation: Adaptation
    ) -> list[dict[int, Hypothesis]]:
        def search(scores: Tensor) -> Hypothesis:
            assert self.graph is not None
            path = self.decoder(self.graph.graph, scores)
            words = tuple(self.graph.words[word] for word in path.words)
            return Hypothesis(words, torch.from_numpy(path.frame_arcs["label"].copy()))

        def work(model: AcousticModel, own: Sequence[Tensor], _: list[int]) -> list[Hypothesis]:
            scores = model(torch.cat(list(own))).cpu().split([len(part) for part in own])
            return [search(part) for part in scores]

        return _in_jobs(work, frames, groups, adaptation)

    def align(
        self,
        batch: SpeechBatch,
        frames: Sequence[Tensor],
        groups: list[list[int]],
        adaptation: Adaptation,
    ) -> Labels:
        hmm, lexicon = self.system.hmm, self.system.lexicon

        def work(model: AcousticModel, own: Sequence[Tensor], indices: list[int]) -> list[Tensor]:
            said = [batch.utterances[index].words for index in indices]
            graphs = [transcript_graph(hmm, lexicon, words or ()) for words in said]
            return [
                torch.tensor([] if contexts is None or words is None else hmm.tree.states(contexts))
                for words, contexts in zip(said, align(graphs, model.scorer(), own), strict=True)
            ]

        return _in_jobs(work, frames, groups, adaptation)

    def speech(
        self, frames: Sequence[Tensor], labels: Labels, protocol: Protocol, silent: Tensor
    ) -> AlignedSpeech:
        nothing = frames[0][:0], torch.empty(0), torch.empty(0)
        parts = [
            (frames[index][: len(states)], states, torch.full_like(states, speaker))
            for speaker, group in enumerate(labels)
            for index, states in group.items()
        ]
        spoken, states, speakers = map(torch.cat, zip(nothing, *parts, strict=True))
        states, speakers = (values.to(spoken.device, torch.long) for values in (states, speakers))
        silent = silent[states]
        weights = torch.where(silent, protocol.silence_weight, 1.0)
        if protocol.seconds is not None:
            frame_rate = self.extraction.extractor.sample_rate / self.extraction.extractor.shift
            before = (~silent).cumsum(0) - (~silent).long()
            spent = before - before[torch.searchsorted(speakers, speakers)]
            weights = weights * (spent < round(protocol.seconds * frame_rate))
        return AlignedSpeech(spoken, states, weights, speakers, len(labels))


def _in_jobs(
    work: Callable[[AcousticModel, Sequence[Tensor], list[int]], list[Any]],
    frames: Sequence[Tensor],
    groups: list[list[int]],
    adaptation: Adaptation,
) -> list[dict[int, Any]]:
    """Do `work` on each group's utterances, a few at a time, on every core.

    Each job adapts for itself, so only as many adapted models exist as there are threads.
    """
    jobs = [
        (group, indices)
        for group, members in enumerate(groups)
        for indices in runs(members, (len(frames[index]) for index in members), _JOB_FRAMES)
    ]

    def run(job: tuple[int, list[int]]) -> list[Any]:
        group, indices = job
        model, adapted = adaptation(group, [frames[index] for index in indices])
        return work(model, adapted.split([len(frames[index]) for index in indices]), indices)

    results: list[dict[int, Any]] = [{} for _ in groups]
    for (group, indices), done in zip(jobs, parallel_map(run, jobs), strict=True):
        results[group].update(zip(indices, done, strict=True))
    return results


def _describe(enrollments: Sequence[Enrollment], state: Any) -> dict[str, dict[str, Any]]:
    columns = state.counts.tolist(), state.gains.tolist(), state.fallbacks()
    return {
        enrollment.name: {"frames": frames, "gain": gain, "fallback": fallback}
        for enrollment, frames, gain, fallback in zip(enrollments, *columns, strict=True)
    }
