"""A GMM-HMM and its method, as a recogniser. Its labels are the tied state of each frame."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from adapt.data.batching import SpeechBatch
from adapt.data.enrollment import Protocol
from adapt.data.noise import Noise
from adapt.data.spelling import Spelling, unknown_words
from adapt.data.utterance import Utterance
from adapt.errors import listing
from adapt.formats.checkpoint import Checkpoint, save_checkpoint, stage_id
from adapt.formats.transcripts import Span, cues_of
from adapt.hmm import AcousticModel
from adapt.hmm.speaker_streams import SpeakerStream, all_scores
from adapt.kernels.core.dispatch import as_array
from adapt.kernels.core.threads import parallel_map
from adapt.lazy import runs
from adapt.methods import Adapter, AlignedSpeech, SpeakerState, Utterances
from adapt.methods.core.interfaces import Reads
from adapt.misfits import Fit
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder
from adapt.recipes.gmm.device_search import SCORES_AT_ONCE, DeviceSearch
from adapt.recipes.gmm.features import Extraction
from adapt.recipes.gmm.lattices import LatticeMaker, Quality, describe
from adapt.recipes.gmm.speaker_model import SpeakerModel
from adapt.recipes.gmm.system import System
from adapt.recipes.gmm.transcript_fit import transcript_fit
from adapt.recipes.recognition.recogniser import (
    Enrolled,
    Groups,
    Hypotheses,
    Hypothesis,
    Recogniser,
    Speech,
)
from adapt.search import Decoder, LatticeDecoder
from adapt.search.alignment import TranscriptGraphs, transcript_graphs
from adapt.search.batch_alignment import StateScorer, align, paths_of
from adapt.search.batch_search import BatchSearch
from adapt.search.decoder import BestPath
from adapt.search.decoding_graph import DecodingGraph
from adapt.search.rescoring import Rescorer
from adapt.search.segments import word_spans
from adapt.search.transcript_shapes import TranscriptShapes, transcript_shapes

log = logging.getLogger(__name__)
SYSTEM_FILE = "system.safetensors"
_JOB_FRAMES = 2000
# From a model, the frames of some utterances and their indices in the batch, to their hypotheses.
Work = Callable[[AcousticModel, Sequence[Tensor], list[int]], list[Hypothesis]]
# Likewise from their scores, one utterance after another, their lengths and their indices.
ScoredWork = Callable[[Tensor, list[int], list[int]], list[Hypothesis]]


@dataclass(frozen=True)
class Search:
    decoder: Decoder
    word_penalty: float = 0.0
    lattice_beam: float | None = None  # with a number, results tell the quality of lattices
    rescoring_beam: float | None = None  # of the lattices that a rescorer chooses from


@dataclass
class GmmRecogniser(Recogniser[SpeechBatch, SpeakerState]):
    system: System
    extraction: Extraction
    adapter: Adapter[Any] | None
    search: Search
    spelling: Spelling
    graph: DecodingGraph | None = None  # with the word penalty; None where nothing is decoded
    graph_id: str = ""
    rescorer: Rescorer | None = None
    reads: Reads = field(init=False)

    def __post_init__(self) -> None:
        self.adapts = self.adapter is not None
        self.reads = Reads.NOTHING if self.adapter is None else self.adapter.reads
        self.needs_labels = Reads.STATES in self.reads

    def modules(self) -> Sequence[nn.Module]:
        return [self.system] if self.adapter is None else [self.system, self.adapter]

    def spelt(self, utterances: Sequence[Utterance]) -> list[Utterance]:
        utterances = self.spelling.transcripts(utterances)
        if unknown := unknown_words(utterances, self.spelling.lexicon):
            log.warning(
                "%d test words are not in the lexicon, and count as errors: %s",
                *(len(unknown), listing(unknown)),
            )
        return utterances

    def listen(
        self, utterances: Sequence[Utterance], noise: Noise, run: RunFolder, passes: Passes
    ) -> Speech[SpeechBatch]:
        extraction = replace(self.extraction, noise=noise)
        stage = extraction.stage_id(utterances)
        features = extraction.features(stage, utterances, run, passes, self.reads)
        name = stage_id("bridged", stage) if features.bridged_share() else stage
        return Speech(name, features.batches, features.failures)

    def first_pass_inputs(self, speech: Speech[SpeechBatch]) -> Sequence[object]:
        search = self.search
        rescoring = [self.rescorer.name, search.rescoring_beam] if self.rescorer else []
        return self.graph_id, speech.id, asdict(search.decoder), search.word_penalty, *rescoring

    def prepare(self, batch: SpeechBatch, *, adapting: bool) -> SpeechBatch:
        """Its frames become those that the model, or the method, takes."""
        utterances = self.extraction.utterances(batch, self.system.projection)
        if adapting and self.adapter is not None:
            utterances = self.adapter.prepare(utterances)
        return replace(batch, frames=utterances.frames)

    def transcribe(
        self, batch: SpeechBatch, groups: Groups, state: SpeakerState | None
    ) -> Hypotheses:
        def alone(scores: Tensor) -> BestPath:
            return self.search.decoder(self._graph.graph, scores)

        def hypothesis(path: BestPath) -> Hypothesis:
            words = tuple(self._graph.words[word] for word in path.words)
            return Hypothesis(words, torch.from_numpy(path.frame_arcs["label"].copy()))

        def work(model: AcousticModel, frames: Sequence[Tensor], _: object) -> list[Hypothesis]:
            scores = (
                model(torch.cat(list(frames))).cpu().split([len(utterance) for utterance in frames])
            )
            if self.rescorer:
                return list(map(self._rescored, scores))
            return [hypothesis(alone(of_utterance)) for of_utterance in scores]

        def on_device(scores: Tensor, lengths: list[int], _: object) -> list[Hypothesis]:
            if self.rescorer:
                return parallel_map(self._rescored, scores.cpu().split(lengths))
            return [
                *map(hypothesis, self._device_search(scores, lengths, alone, BatchSearch.__call__))
            ]

        if self._scores_together(batch):
            return self._together(on_device, batch, groups, state)
        return self._in_jobs(work, batch, groups, state)

    def transcribe_with_times(self, batch: SpeechBatch) -> list[list[Span]]:
        """The recognised words are aligned."""
        (found,) = self.transcribe(batch, [range(len(batch.utterances))], None)
        system, said = self.system, [hypothesis.words for hypothesis in found.values()]
        graphs = transcript_graphs(system.hmm, system.lexicon, said)
        aligned = align(graphs, system.model.scorer(), batch.split(batch.frames))

        def timed(words: tuple[str, ...], contexts: Any, frames: int) -> list[Span]:
            spans = [(" ".join(words), 0, frames)] * bool(words)
            if contexts is not None:
                spans = word_spans(contexts, words, system.lexicon)
            rate = self._frame_rate
            return cues_of([Span(start / rate, stop / rate, word) for word, start, stop in spans])

        return list(map(timed, said, aligned, batch.lengths.tolist()))

    def align(self, batch: SpeechBatch, groups: Groups, state: SpeakerState | None) -> Hypotheses:
        if not (needed := sorted({index for group in groups for index in group})):
            return [{} for _ in groups]
        shapes = self._shapes(tuple(batch.utterances[index].words or () for index in needed))
        places = {index: place for place, index in enumerate(needed)}

        def paths(
            score: StateScorer, rows: Sequence[Tensor], indices: list[int]
        ) -> list[Hypothesis]:
            chosen = shapes.chosen([places[index] for index in indices])
            graphs, found = TranscriptGraphs.of(chosen, self.system.hmm), []
            for index, path in zip(indices, paths_of(graphs, score, rows), strict=True):
                words = batch.utterances[index].words
                usable = path[:0] if words is None else path
                found.append(Hypothesis(words or (), torch.from_numpy(graphs.states[usable])))
            return found

        def on_device(scores: Tensor, lengths: list[int], indices: list[int]) -> list[Hypothesis]:
            return paths(lambda rows, states: rows[:, states], scores.split(lengths), indices)

        if self._scores_together(batch):
            return self._together(on_device, batch, groups, state)
        return self._in_jobs(
            lambda model, *rest: paths(model.scorer(), *rest), batch, groups, state
        )

    def fits(self, batch: SpeechBatch, indices: Sequence[int]) -> dict[int, Fit]:
        frames, extractor = batch.split(batch.frames), self.extraction.extractor

        def fit(index: int) -> Fit | None:
            words = batch.utterances[index].words or ()
            return transcript_fit(self.system, extractor, frames[index], words)

        pairs = zip(indices, parallel_map(fit, indices), strict=True)
        return {index: fit for index, fit in pairs if fit is not None}

    def initial_state(
        self, batch: SpeechBatch, count: int, protocol: Protocol
    ) -> SpeakerState | None:
        """Prepared frames get labels of their own, from the method without any enrolment."""
        if Reads.UTTERANCES not in self.reads:
            return None
        return self.enroll(batch, [{} for _ in range(count)], protocol)

    def enroll(self, batch: SpeechBatch, sources: Hypotheses, protocol: Protocol) -> SpeakerState:
        assert self.adapter is not None
        return self.adapter.enroll(self.system.model, self._aligned(batch, sources, protocol))

    def describe(self, state: SpeakerState) -> list[dict[str, Any]]:
        rows = zip(state.counts.tolist(), state.gains.tolist(), state.fallbacks(), strict=True)
        return [
            {"frames": n, "seconds": n / self._frame_rate, "gain": gain, "fallback": fallback}
            for n, gain, fallback in rows
        ]

    def save(self, out: Path, enrolled: Enrolled[SpeechBatch, SpeakerState]) -> dict[str, Any]:
        """As a `System`. A tensor `transform` beside it is [A b], for its projected frames."""
        found, system = self.speaker_model(enrolled, self.system.model), self.system
        stored = System(
            system.projection, system.hmm, system.lexicon, found.mixtures
        ).to_checkpoint()
        transform = {} if found.transform is None else {"transform": found.transform}
        save_checkpoint(out / SYSTEM_FILE, Checkpoint(stored.tensors | transform, stored.details))
        return found.report

    def speaker_model(
        self, enrolled: Enrolled[SpeechBatch, SpeakerState], original: AcousticModel
    ) -> SpeakerModel:
        assert self.adapter is not None
        speech = self._aligned(enrolled.batch, enrolled.sources, enrolled.protocol)
        return SpeakerModel.of(self.adapter, self.system.model, enrolled.state, speech, original)

    def other_results(self, speech: Speech[SpeechBatch], passes: Passes) -> dict[str, Any]:
        if not (beam := self.search.lattice_beam):
            return {"lattices": beam}
        system, decoder = self.system, LatticeDecoder(self.search.decoder, beam)
        maker = LatticeMaker(self._graph, decoder, self._first_states)

        def step(batch: SpeechBatch) -> Quality:
            frames = batch.split(self.prepare(batch, adapting=False).frames)
            return maker.quality(maker(system.model, frames), batch.utterances)

        quality = passes.sum("lattices", step, speech.batches, system).summary()
        log.info("First-pass lattices: %s", describe(quality))
        return {"lattices": quality}

    def _rescored(self, scores: Tensor) -> Hypothesis:
        search, graph = self.search, self._graph
        assert self.rescorer is not None
        assert search.rescoring_beam is not None
        decoder = LatticeDecoder(search.decoder, search.rescoring_beam)
        if (lattice := decoder(graph.graph, scores, self._first_states)) is None:
            return Hypothesis((), torch.empty(0, dtype=torch.int32))
        words, states = self.rescorer(lattice, as_array(scores), search.decoder.lm_weight)
        return Hypothesis(tuple(graph.words[word] for word in words), torch.from_numpy(states))

    @cached_property
    def _first_states(self) -> np.ndarray:
        return self.system.hmm.first_states

    @property
    def _frame_rate(self) -> float:
        return self.extraction.extractor.sample_rate / self.extraction.extractor.shift

    def _aligned(
        self, batch: SpeechBatch, sources: Hypotheses, protocol: Protocol
    ) -> AlignedSpeech:
        """Without labels, every frame has state 0 and counts as speech."""
        frames = batch.split(batch.frames)
        parts = [(frames[0][:0], torch.empty(0), torch.empty(0))]
        for speaker, group in enumerate(sources):
            for index, (_, labels) in group.items():
                labelled = torch.zeros(len(frames[index])) if labels is None else labels
                parts.append(
                    (frames[index][: len(labelled)], labelled, torch.full_like(labelled, speaker))
                )
        spoken, states, speakers = map(torch.cat, zip(*parts, strict=True))
        states, speakers = (values.to(spoken.device, torch.long) for values in (states, speakers))
        silent = (self.system.model.silent & self.needs_labels)[states]
        weights = torch.where(silent, protocol.silence_weight, 1.0)
        if protocol.seconds is not None:
            before = (~silent).cumsum(0) - (~silent).long()
            spent = before - before[torch.searchsorted(speakers, speakers)]
            weights = weights * (spent < round(protocol.seconds * self._frame_rate))
        return AlignedSpeech(spoken, states, weights, speakers, len(sources))

    @property
    def _graph(self) -> DecodingGraph:
        assert self.graph is not None
        return self.graph

    @cached_property
    def _shapes(self) -> Callable[[tuple[tuple[str, ...], ...]], TranscriptShapes]:
        """Each round of an enrolment aligns the same transcripts."""
        return lru_cache(1)(partial(transcript_shapes, self.system.hmm, self.system.lexicon))

    @cached_property
    def _device_search(self) -> DeviceSearch:
        return DeviceSearch(self._graph.graph, self.search.decoder)

    def _scores_together(self, batch: SpeechBatch) -> bool:
        """A Sphinx model scores in its own way, so its speakers take turns."""
        return batch.frames.is_cuda and type(self.system.model) is AcousticModel

    def _together(
        self, work: ScoredWork, batch: SpeechBatch, groups: Groups, state: SpeakerState | None
    ) -> Hypotheses:
        """Do `work` on the scores of all groups' utterances, as many at a time as memory allows."""
        sizes, model = batch.lengths.tolist(), self.system.model
        places = [(group, index) for group, members in enumerate(groups) for index in members]
        results: Hypotheses = [{} for _ in groups]
        for some in runs(places, (sizes[n] for _, n in places), SCORES_AT_ONCE / len(model.silent)):
            speakers, indices = map(list, zip(*some, strict=True))
            speech = Utterances(batch.frames, batch.lengths, batch.speakers).chosen(
                indices, speakers
            )
            streams = [SpeakerStream.plain(model.mixtures, speech.frames)]
            if state is not None and self.adapter is not None:
                streams = self.adapter.streams(model, speech, state)
            done = work(
                all_scores(streams, speech.frame_speakers), [sizes[n] for n in indices], indices
            )
            for (group, index), hypothesis in zip(some, done, strict=True):
                results[group][index] = hypothesis
        return results

    def _in_jobs(
        self, work: Work, batch: SpeechBatch, groups: Groups, state: SpeakerState | None
    ) -> Hypotheses:
        """Do `work` on each group's utterances, a few at a time, on every core.

        Each job adapts for itself, so only as many adapted models exist as there are threads.
        """
        frames = batch.split(batch.frames)
        jobs = [
            (group, indices)
            for group, members in enumerate(groups)
            for indices in runs(members, (len(frames[index]) for index in members), _JOB_FRAMES)
        ]

        def run(job: tuple[int, list[int]]) -> list[Hypothesis]:
            (group, indices), model = job, self.system.model
            chosen = [frames[index] for index in indices]
            if state is None or self.adapter is None:
                return work(model, chosen, indices)
            model, adapted = self.adapter.adapt_utterances(model, chosen, state[group])
            return work(model, adapted.split([len(part) for part in chosen]), indices)

        results: Hypotheses = [{} for _ in groups]
        for (group, indices), done in zip(jobs, parallel_map(run, jobs), strict=True):
            results[group].update(zip(indices, done, strict=True))
        return results
