"""The stage in which a method learns from the training speakers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch

from adapt.errors import AdaptError, require_positive
from adapt.formats.checkpoint import Checkpoint
from adapt.methods import Adapter, AlignedSpeech, TrainingSpeech
from adapt.recipes.aligned_batch import AlignedBatch
from adapt.recipes.experiment import Experiment, MissingStageError
from adapt.recipes.run_folder import stage_id
from adapt.recipes.system import System


@dataclass(frozen=True)
class Method:
    name: str
    adapter: Adapter[Any]
    settings: Mapping[str, Any]  # what the adapter was built from, for the stage's key
    warps: Sequence[float]  # each factor makes a new speaker of every training speaker

    def __post_init__(self) -> None:
        if not self.warps:
            raise AdaptError("warps needs at least one factor; [1.0] is the speech as it is")
        for factor in self.warps:
            require_positive(warps=factor)

    def load(self, experiment: Experiment, system: System, *, train: bool) -> None:
        """Give the adapter what it learnt for `system`. With `train`, it learns that if need be."""
        if not self.adapter.state_dict():
            return
        stage = stage_id("method", self.settings, self.warps, experiment.stage_ids[-1])
        if not (train or experiment.run.has(stage)):
            raise MissingStageError(f"{experiment.run.path} holds no {self.name} for this model")
        stored = experiment.run.get(stage, lambda: self._train(experiment, system))
        self.adapter.load_state_dict(stored.tensors)

    @torch.no_grad()
    def _train(self, experiment: Experiment, system: System) -> Checkpoint:
        aligned = [
            AlignedBatch.of(speech, speech.frames, contexts, system.hmm)
            for speech, contexts in experiment.alignments()
        ]

        def warped(factor: float) -> list[AlignedSpeech]:
            """A warp leaves the timing alone, so the alignment still holds."""
            warp, batches = experiment.extraction.extractor.warp_matrix(factor), []
            for batch in aligned:
                speech, weights = batch.speech, batch.speech_weights(system.model.silent)
                frames = system.projection(speech.frames @ warp, speech.lengths)
                speakers = speech.frame_speakers, speech.speaker_count
                batches.append(AlignedSpeech(frames, batch.states, weights, *speakers)[weights > 0])
            return batches

        speech = TrainingSpeech(
            [batch for factor in self.warps for batch in warped(factor)],
            warped,
            lambda step, batches: experiment.passes.map(
                self.name, step, batches, system, self.adapter
            ),
        )
        self.adapter.fit(system.model, speech)
        return Checkpoint(
            self.adapter.state_dict(), {"settings": self.settings, "warps": self.warps}
        )
