"""The stage in which a method learns from the training speakers."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import torch

from adapt.data.utterance import describe_audio
from adapt.errors import AdaptError, require_positive
from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.lazy import Lazy
from adapt.methods import Adapter, MaskEstimator, Reconstruction, TrainingSpeech, Utterances
from adapt.methods.core.interfaces import Reads
from adapt.recipes.engine.passes import PassRunner
from adapt.recipes.frontends.mask_inputs import describe_noises
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.system import System
from adapt.recipes.learning.episodes import Learning
from adapt.recipes.learning.learning_to_adapt import learn_to_adapt
from adapt.recipes.learning.sequence_training import SequenceTraining
from adapt.recipes.learning.training_audio import training_audio
from adapt.recipes.recognition.recipe import MissingStageError


@dataclass(frozen=True)
class Method:
    name: str
    adapter: Adapter[Any]
    settings: Mapping[str, Any]  # what the adapter was built from, for the stage's key
    warps: Sequence[float] = (1.0,)  # each factor makes a new speaker of every training speaker
    learning: Learning | None = None
    in_sweep: bool = False  # where other sizes are likely to follow

    def __post_init__(self) -> None:
        if not self.warps:
            raise AdaptError("warps needs at least one factor; [1.0] is the speech as it is")
        for factor in self.warps:
            require_positive(warps=factor)

    def load(self, experiment: Experiment, system: System, *, train: bool) -> None:
        """Give the adapter what it learnt for `system`. With `train`, it learns that if need be."""
        if not self.adapter.state_dict():
            if self.learning:
                raise AdaptError(f"{self.name} has no basis to learn: leave `learn` out")
            return
        if mask := self._learnt_mask():
            mask.load(experiment, system, train=train)
            return
        run, inputs = experiment.run, list[object]([experiment.training_id])
        if Reads.LATTICES in self.adapter.reads:
            inputs += _dev_inputs(experiment)
        for part in self.adapter.modules():
            if isinstance(part, MaskEstimator) and part.noises:
                inputs += describe_noises(experiment, part.noises)

        def name(settings: Mapping[str, Any]) -> str:
            return stage_id("method", settings, self.warps, *inputs)

        def get(stage: str, make: Callable[[Experiment, System], Checkpoint]) -> None:
            if not (train or run.has(stage)):
                raise MissingStageError(f"{run.path} holds no {self.name} for this model")
            self.adapter.load_state_dict(run.get(stage, partial(make, experiment, system)).tensors)

        every_setting, of_training = name(self.settings), name(self.trained_settings)
        if run.has(every_setting):  # A stored run may name it by all its settings.
            of_training = every_setting
        nested, any_size = self.adapter.nested_basis(self.trained_settings)
        fuller = name(_without_late(self.adapter, self.settings, keep_unused=True))
        if fuller != name(self.trained_settings) and run.has(fuller):
            self.adapter.load_state_dict(run.load(fuller).tensors, strict=False)
        elif nested and not run.has(of_training) and (self.in_sweep or run.has(name(any_size))):
            get(name(any_size), self._train_widened)
            nested.narrow()
        else:
            get(of_training, self._train)
        if self.learning:  # It runs the enrolment, so every setting counts.
            dev = _dev_inputs(experiment)
            get(stage_id("learnt", every_setting, asdict(self.learning), *dev), self._learn)

    @property
    def trained_settings(self) -> dict[str, Any]:
        """Those on which what is learnt depends."""
        return _without_late(self.adapter, self.settings)

    def _learnt_mask(self) -> "Method | None":
        """The part that has one, if no other learns. It is slow to train, so its uses share it."""
        for key, part in self.adapter.separate_parts().items():
            alone = len(part.state_dict()) == len(self.adapter.state_dict()) and not self.learning
            if alone and isinstance(part, Reconstruction) and part.estimator:
                return replace(self, adapter=part, settings=self.settings[key])
        return None

    def _learn(self, experiment: Experiment, system: System) -> Checkpoint:
        assert self.learning is not None
        learn_to_adapt(experiment, system, self.adapter, self.warps, self.learning)
        details = {"settings": self.settings, "learn": asdict(self.learning)}
        return Checkpoint(self.adapter.state_dict(), details)

    def _train_widened(self, experiment: Experiment, system: System) -> Checkpoint:
        wide = replace(self, adapter=copy.deepcopy(self.adapter))
        part = wide.adapter.nested_basis(self.trained_settings)[0]
        assert part is not None
        part.widen()
        return wide._train(experiment, system)

    @torch.no_grad()
    def _train(self, experiment: Experiment, system: System) -> Checkpoint:
        aligned = experiment.aligned_training(system, self.adapter.reads)

        def utterances(warp: float) -> Sequence[Utterances]:
            return Lazy(lambda batch: experiment.utterances(batch, system, warp), aligned)

        run = PassRunner(experiment.passes, self.name, system, self.adapter)
        speech = TrainingSpeech.of(utterances, system.model.silent, self.warps, run)
        rounds = SequenceTraining(experiment, system, aligned, self.adapter.reads, run)
        audio = partial(training_audio, experiment, system, aligned)
        self.adapter.fit(system.model, replace(speech, train_sequences=rounds, audio=audio))
        return Checkpoint(
            self.adapter.state_dict(), {"settings": self.settings, "warps": self.warps}
        )


def _dev_inputs(experiment: Experiment) -> list[object]:
    if not (dev := experiment.corpus.dev):
        return []
    return [describe_audio(dev), [u.words for u in dev], experiment.graph_language_model.identity()]


def _without_late(
    adapter: Adapter[Any], settings: Mapping[str, Any], *, keep_unused: bool = False
) -> dict[str, Any]:
    parts = adapter.separate_parts()
    return {
        key: _without_late(parts[key], value, keep_unused=keep_unused) if key in parts else value
        for key, value in settings.items()
        if key not in adapter.late_settings and (keep_unused or key not in adapter.unused_settings)
    }
