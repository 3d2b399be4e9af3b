"""The stage of a run that learns the prior of `Map`, on the network as it will be adapted."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.lazy import runs
from adapt.neural.core.clips import Clip
from adapt.neural.methods.map import Map
from adapt.neural.speakers.curvature import Curvature, Sketches, sketch, weight_gradients
from adapt.recipes.neural.corpus_clips import CorpusClips
from adapt.recipes.recognition.recipe import MissingStageError

_UTTERANCES_A_SPEAKER, _SECONDS_A_SPEAKER = 5, 40.0  # at a time


@dataclass
class CurvatureStage:
    clips: CorpusClips
    method: Map

    @cached_property
    def id(self) -> str:
        clips, method = self.clips, self.method
        settings = method.rank, method.damping, method.seconds, clips.workspace.training_conditions
        return stage_id("curvature", clips.id, clips.speakers, *settings, clips.workspace.seed)

    def load(self, *, train: bool) -> Curvature:
        run = self.clips.workspace.run
        if not (train or run.has(self.id)):
            raise MissingStageError(f"{run.path} holds no curvature for this model and data")
        stored = run.get(self.id, self._train)
        return Curvature.stored(stored.details["layers"], stored.tensors)

    def _train(self) -> Checkpoint:
        """One pass finds the directions, and a second how strong gradients are behind them."""
        clips, method = self.clips.sample(self.method.seconds, _UTTERANCES_A_SPEAKER), self.method
        clips.load()
        network, passes = clips.network, clips.workspace.passes
        groups = [
            group
            for indices in clips.by_speaker()
            for group in runs(indices, (clips.seconds[n] for n in indices), _SECONDS_A_SPEAKER)
        ]

        def speech(group: list[int]) -> list[Clip]:
            return [clips.clip(index).to(network.device) for index in group]

        def sketched(group: list[int]) -> Sketches:
            return sketch(network, speech(group), method.rank)

        @torch.no_grad()
        def measured(group: list[int]) -> Tensor:
            gradients, loss = weight_gradients(network, speech(group))
            seconds = sum(clips.seconds[index] for index in group)
            return torch.cat([curvature.solve(gradients)[1], loss[None]]) / seconds

        sides = passes.sum("directions", sketched, groups, network).sides
        layers = list(network.linear_layers())
        curvature = Curvature(layers, [side.directions(method.damping) for side in sides])
        rows = torch.stack(passes.map("strengths", measured, groups, network, curvature))
        usual = rows.nan_to_num(0, 0, 0).median(0).values
        # A layer that is read but never called, as in WavLM's attention, has no directions.
        called = torch.stack([side.trace > 0 for side in sides[1::2]])
        curvature.strengths, curvature.loss = usual[:-1] * called, usual[-1].clone()
        return Checkpoint(curvature.state_dict(), {"layers": layers})
