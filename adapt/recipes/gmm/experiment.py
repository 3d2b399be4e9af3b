"""One corpus, feature type and chain of models, in one run folder."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial

import torch
from torch import Tensor

from adapt.data.spelling import check_words
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, listing, warn_of_failures
from adapt.features.digital_silence import silence_level
from adapt.formats.audio import resample
from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.methods import Utterances
from adapt.methods.core.interfaces import Reads
from adapt.recipes.engine.memory import release_memory
from adapt.recipes.gmm.aligned_batch import AlignedBatch, aligned_contexts
from adapt.recipes.gmm.features import Extraction, Features
from adapt.recipes.gmm.stages import Stage
from adapt.recipes.gmm.system import System
from adapt.recipes.gmm.training_job import Trained, TrainingJob, aligned_batches
from adapt.recipes.recognition.recipe import MissingStageError, Workspace
from adapt.search.batch_alignment import UNALIGNED
from adapt.search.decoding_graph import DecodingGraph
from adapt.search.kneser_ney import pruned
from adapt.search.ngram import NgramModel

log = logging.getLogger(__name__)
_TYPICAL_UTTERANCES = 100
_LARGE = ("alignment",)
_NGRAM_ARRAYS = "keys", "costs", "backoff_costs"
# What training holds for a frame: its features, their projection in two passes, and its labels.
_BYTES_A_FEATURE, _BYTES_OF_LABELS = 28, 100
_MUCH_SILENCE = 0.01  # of the frames


@dataclass(frozen=True, kw_only=True)
class Experiment(Workspace):
    extraction: Extraction  # with the training noise
    stages: Sequence[Stage]

    @cached_property
    def stage_ids(self) -> list[str]:
        """Each depends on its settings and on everything before it."""
        last = self._inputs_id
        return [last := stage_id(stage.name, asdict(stage), last) for stage in self.stages]

    @property
    def model_id(self) -> str:
        return self.training_id

    @property
    def training_id(self) -> str:
        """Of the model together with its alignment of the training split."""
        return self.stage_ids[-1]

    def train(self) -> System:
        """The last model. Only stages that the run lacks are trained."""
        stored = self._stored(len(self.stages) - 1)
        if unaligned := stored.details["unaligned"]:
            log.warning(
                "Left out of training, as too short to align with their transcripts: %s",
                listing(unaligned),
            )
        return System.from_checkpoint(stored)

    def load_trained(self) -> System:
        """The last model, which must be in the run already."""
        if not self.run.has(self.training_id):
            raise MissingStageError(
                f"{self.run.path} holds no {self.stages[-1].name} model for this data and these "
                "settings"
            )
        return System.from_checkpoint(self._training_stage())

    @cached_property
    def learnt_digital_silence(self) -> bool:
        """Whether the run's model is of the first release, and much of its speech was zeros."""
        stored = next(filter(self.run.has, reversed(self.stage_ids)), None)
        if stored is None or not self.run.has(self._features_id):
            return False
        if (bridges := self.run.load(stored, _LARGE).details.get("bridges_silence")) is not None:
            return not bridges
        features = self.run.load(self._features_id, ["frames"])
        share = self.extraction.silent_share(features, silence_level(self.extraction.extractor))
        return share > _MUCH_SILENCE

    def own_graph(self) -> tuple[str, DecodingGraph] | None:
        """A graph that came with the model, and its name."""
        return None

    @cached_property
    def language_model(self) -> NgramModel:
        """The corpus's. One that is estimated from a text is a stage."""
        if (inputs := self.corpus.lm_text_inputs()) is None:
            return self.corpus.language_model

        def make() -> Checkpoint:
            model = self.corpus.language_model
            tensors = {name: torch.from_numpy(getattr(model, name)) for name in _NGRAM_ARRAYS}
            return Checkpoint(tensors, {"vocabulary": model.vocabulary})

        stored = self.run.get(stage_id("language_model", *inputs), make)
        keys, costs, backoff_costs = (stored.tensors[name].numpy() for name in _NGRAM_ARRAYS)
        return NgramModel(tuple(stored.details["vocabulary"]), keys, costs, backoff_costs)

    @cached_property
    def graph_language_model(self) -> NgramModel:
        """The same model if it is small enough for a decoding graph, and otherwise a pruned one."""
        most = self.corpus.lm_ngrams
        return self.language_model if most is None else pruned(self.language_model, most)

    def aligned_training(
        self, system: System, reads: Reads = Reads.NOTHING
    ) -> Sequence[AlignedBatch]:
        """The training batches as the last model aligned them. Their frames are not projected."""
        contexts = self._contexts(self._training_stage())
        features = self._features(Reads.SPECTRA) if Reads.UTTERANCES in reads else self._usable
        return aligned_batches(features.with_frames().batches, contexts, system.hmm)

    def aligned_dev(self, system: System, reads: Reads) -> Sequence[AlignedBatch]:
        """Likewise the dev split, aligned to its transcripts. Empty if there is none."""
        if not (dev := self.corpus.dev):
            log.warning("No `data.dev` is named, so nothing stops training before it overfits")
            return []
        stage = self.extraction.stage_id(dev)
        features = self.extraction.features(stage, dev, self.run, self.passes, reads)
        speech = features.with_frames().batches
        align = partial(aligned_contexts, system=system)
        contexts = self.passes.keep("dev: alignment", align, speech, system)
        return aligned_batches(speech, contexts, system.hmm)

    def state_frames(self, system: System) -> Tensor:
        """(N,): how much of the training speech each state has."""
        counts = (
            system.hmm.count_transitions(batch.states[batch.aligned].numpy())[0]
            for batch in self.aligned_training(system)
        )
        return torch.as_tensor(sum(counts)).float()

    def utterances(self, batch: AlignedBatch, system: System, warp: float = 1.0) -> Utterances:
        """As methods learn from it. A warp leaves the timing alone, so the alignment holds."""
        whole = self.extraction.utterances(batch.speech, system.projection, warp)
        return replace(whole, states=batch.known_states)

    def typical_frames(self) -> Tensor | None:
        """A sample of the training features before their normalisation."""
        extractor, utterances, frames = self.extraction.extractor, self.corpus.train, []
        for utterance in utterances[:: 1 + len(utterances) // _TYPICAL_UTTERANCES]:
            with suppress(AdaptError):  # Training has named it.
                samples = resample(*utterance.load(), extractor.sample_rate)
                frames.append(extractor(samples[None])[0][0])
        return torch.cat(frames)

    def _training_stage(self) -> Checkpoint:
        return self.run.load(self.training_id, _LARGE)

    @cached_property
    def _inputs_id(self) -> str:
        transcripts = [u.words for u in self.corpus.train if u.words is not None]
        lexicon = self.corpus.lexicon.pronunciations
        return stage_id("inputs", self._features_id, transcripts, lexicon, self.seed)

    def _features(self, reads: Reads = Reads.NOTHING) -> Features:
        stage, utterances = self._features_id, self._transcribed
        return self.extraction.features(stage, utterances, self.run, self.passes, reads)

    def _contexts(self, stored: Checkpoint) -> Sequence[Tensor]:
        return stored.on_disk["alignment"].split(self._usable.sizes)

    def _stored(self, index: int) -> Checkpoint:
        return self.run.get(self.stage_ids[index], lambda: self._train_stage(index), _LARGE)

    def _train_stage(self, index: int) -> Checkpoint:
        job, previous = self._job, None
        if index:
            before = self._stored(index - 1)
            previous = Trained(System.from_checkpoint(before), self._contexts(before))
        release_memory()
        system, contexts = self.stages[index].train(job, previous)
        mixtures = system.model.mixtures
        log.info(
            "%s: %d states, %d Gaussians",
            *(self.stages[index].name, mixtures.state_count, len(mixtures.gaussians)),
        )
        stored = system.to_checkpoint()
        details = {
            "settings": asdict(self.stages[index]),
            "unaligned": self._unaligned(contexts),
            "bridges_silence": not self.extraction.keeps_silence(),
        }
        return Checkpoint(stored.tensors, stored.details | details, {"alignment": contexts})

    def _unaligned(self, contexts: Sequence[Tensor]) -> list[str]:
        features = self._usable
        return [
            self._transcribed[index].id
            for group, aligned in zip(features.groups, contexts, strict=True)
            for index, of_utterance in zip(
                group, aligned.split([features.lengths[i] for i in group]), strict=True
            )
            if (of_utterance[:1] == UNALIGNED).any()
        ]

    @cached_property
    def _transcribed(self) -> list[Utterance]:
        transcribed = [u for u in self.corpus.train if u.words is not None]
        if not transcribed:
            raise AdaptError(f"the training data ({self.corpus.train_name}) has no transcripts")
        return self.corpus.spelling.transcripts(transcribed)

    @cached_property
    def _features_id(self) -> str:
        return self.extraction.stage_id(self._transcribed)

    @cached_property
    def _job(self) -> TrainingJob:
        features, lexicon = self._usable, self.corpus.lexicon
        places = {self._transcribed[group[0]].id: n for n, group in enumerate(features.groups)}
        extractor, frames = self.extraction.extractor, sum(features.lengths)
        size = frames * (_BYTES_A_FEATURE * extractor.dimension + _BYTES_OF_LABELS)
        resident = self.passes.has_room(size)
        return TrainingJob(
            speech=list(features.batches) if resident else features.batches,
            frame_count=frames,
            lexicon=lexicon,
            passes=replace(self.passes, side_by_side=True),
            seed=self.seed,
            places=places,
            shapes=self.passes.scratch.spool(len(places), resident=resident),
            warp_matrix=extractor.warp_matrix,
            resident=resident,
        )

    @cached_property
    def _usable(self) -> Features:
        utterances, lexicon = self._transcribed, self.corpus.lexicon
        check_words(utterances, lexicon, "training")
        if empty := [u.id for u in utterances if not u.words]:
            log.warning("Empty transcripts are trained as silence: %s", listing(empty))
        features = self._features()
        untranscribed = {u.id: "it has no transcript" for u in self.corpus.train if u.words is None}
        warn_of_failures("Left out of training", untranscribed | features.failures)
        if len(features.failures) == len(utterances):
            cause = next(iter(features.failures.values()))
            raise AdaptError(f"none of the training audio can be used: {cause}")
        return features.with_frames()
