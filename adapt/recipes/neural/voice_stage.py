"""The stage of a run that trains a network's mean voice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from random import Random
from typing import Any

from adapt.errors import AdaptError
from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.lazy import Lazy
from adapt.neural.core.clips import Clip, Plan, with_anchors
from adapt.neural.core.network import Network
from adapt.neural.methods.mean_voice import MeanVoice
from adapt.neural.methods.subspace import Subspace
from adapt.neural.source import SPACE
from adapt.recipes.engine import processes
from adapt.recipes.neural.corpus_clips import CorpusClips
from adapt.recipes.neural.speakers_in_place import SpeakersInPlace
from adapt.recipes.neural.voice_plan import Turn, plan_by_voice
from adapt.recipes.neural.voice_training import Step, train_voice
from adapt.recipes.recognition.recipe import MissingStageError, Workspace

_CLIPS_AN_ANCHOR = 60


@dataclass
class VoiceStage:
    workspace: Workspace
    network: Network
    start_id: str
    method: MeanVoice
    settings: Mapping[str, Any]  # what the method was built from
    subspace: Subspace | None = None  # whose terms are trained with the weights

    @cached_property
    def id(self) -> str:
        of_training = {key: x for key, x in self.settings.items() if key != "strength"}
        if self.subspace:
            of_training["speakers"] = self.clips.speakers
        conditions, seed = self.workspace.training_conditions, self.workspace.seed
        return stage_id("mean_voice", self.clips.id, of_training, conditions, seed)

    def load(self, *, train: bool) -> Checkpoint:
        """The weights, and any speaker space. Its details have the language."""
        run = self.workspace.run
        if not (train or run.has(self.id)):
            raise MissingStageError(f"{run.path} holds no mean voice for this model and data")
        progress = run.file(self.id).with_suffix(".progress")
        stored = run.get(self.id, lambda: self._train(progress))
        if not processes.rank():
            progress.unlink(missing_ok=True)
        return stored

    @cached_property
    def clips(self) -> CorpusClips:
        whole = CorpusClips.of(self.workspace, self.network, self.start_id)
        return whole.capped(self.method.speaker_seconds)

    def _train(self, progress: Path) -> Checkpoint:
        workspace, clips, speakers = self.workspace, self.clips, None
        clips.load()
        network = clips.network
        if self.subspace:
            if self.subspace.reads_words and len(set(clips.owners)) in (1, len(clips.spans)):
                raise AdaptError(
                    "to learn how speakers differ, the training data must name two or more "
                    "speakers, and some must have several utterances"
                )
            speakers = SpeakersInPlace(self.subspace, len(set(clips.owners)))
        steps = self._steps(network.anchors())
        tensors = train_voice(
            network, self.method, steps, workspace.passes, progress, workspace.seed, speakers
        )
        if self.subspace:
            tensors |= self.subspace.space.cpu().state_dict(prefix=SPACE)
        return Checkpoint(tensors, {"language": network.language})

    def _steps(self, anchors: Sequence[Clip]) -> Sequence[Step]:
        """Audio is read when its step comes."""
        clips, count = self.clips, len(self.clips.spans)

        def step(index: int, plan: Plan, turns: list[Turn]) -> Step:
            random = Random(f"{self.workspace.seed} {index} voices")
            windows = [
                [clips.clip(n) if n < count else anchors[n - count] for n in window]
                for window in plan
            ]
            for row, turn in enumerate(turns):
                windows[row] = turn.said(windows[row], self.network, random)
            return Step(index, windows, turns)

        seconds, random = clips.seconds, Random(self.workspace.seed)
        plans, turns = list[Plan](), list[list[Turn]]()
        for _ in range(self.method.epochs):
            if self.subspace:
                epoch, whose = plan_by_voice(
                    self.network, self.method, seconds, clips.owners, random
                )
            else:
                epoch = self.network.plan(seconds, self.method.step_seconds, random)
                whose = [[] for _ in epoch]
            plans += epoch
            turns += whose
        plans = with_anchors(plans, count, len(anchors), _CLIPS_AN_ANCHOR)
        return Lazy(step, range(len(plans)), plans, turns)
