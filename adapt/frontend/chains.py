"""The chains of steps to which a method adds its own: when fitted on audio, and when exported."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.features import Fbank, Mfcc
from adapt.frontend.plain_steps import Normalise
from adapt.frontend.step import Padded, Step, apply, enroll
from adapt.kernels.core.threads import parallel_map
from adapt.methods import Utterances
from adapt.methods.core.runner import Runner
from adapt.methods.core.speech import sample_frames
from adapt.methods.core.training_audio import TrainingAudio

_WARPS = 1.0, 0.9, 1.1
_SAMPLE_FRAMES = 200_000


class FittingChain:
    """The steps so far, and the sample at each warp as they leave it."""

    def __init__(
        self, sample: list[Utterances], mfcc: Mfcc, audio: Callable[[], TrainingAudio], run: Runner
    ) -> None:
        self.mfcc, self.audio, self.run = mfcc, audio, run
        self.steps: dict[str, Step] = {}
        self.versions = {1.0: sample}
        self.estimates: dict[tuple[str, float, int], Tensor] = {}

    @property
    def plain(self) -> list[Utterances]:
        return self.versions[1.0]

    def frames(self) -> Tensor:
        return sample_frames([batch.frames for batch in self.plain], _SAMPLE_FRAMES)

    def add_warps(self, fbank: Fbank) -> None:
        for factor in _WARPS[1:]:
            matrix = fbank.warp_matrix(factor)
            self.versions[factor] = [replace(b, frames=b.frames @ matrix) for b in self.plain]

    def subtract_mean(self) -> None:
        """Unless an earlier step has."""
        if "mean" not in self.steps:
            self.add("mean", Normalise().fit(self.frames()))

    def add(self, name: str, step: Step) -> None:
        def through(place: tuple[float, int]) -> None:
            batch = self.versions[place[0]][place[1]]
            parts, order = Padded.in_parts(
                batch.frames.split(batch.lengths.tolist()), batch.speakers
            )
            if step.rounds:
                self.estimates[name, *place] = enroll(step, parts, int(batch.speakers.max()) + 1)
            estimate = self.estimates.get((step.borrows or name, *place))
            frames = Padded.apart([apply(step, part, estimate) for part in parts], order)
            self.versions[place[0]][place[1]] = replace(batch, frames=torch.cat(frames))

        self.steps[name] = step
        parallel_map(
            through, [(f, n) for f, versions in self.versions.items() for n in range(len(versions))]
        )


class Fitter:
    """Fits the step `name` from audio alone. Its settings are checked before any audio is read.

    `chosen` names all the steps that were asked for.
    """

    on_spectra = False  # rather than on cepstra and their deltas; such a step comes first
    suits_whisper = True  # whether it keeps the width and the mean of the spectra
    needs_warps = True  # whether it also learns from the sample at other frequency warps

    def __init__(self, name: str, settings: Mapping[str, Any], chosen: Collection[str]) -> None:
        self.name = name

    def begin(self, chain: FittingChain) -> None:
        """On the plain features, before any method has changed them."""

    def fit(self, chain: FittingChain) -> None:
        """In its turn."""

    def finish(self, chain: FittingChain) -> None:
        """After the last scaling."""


def from_settings(name: str, kind: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    try:
        return kind(**arguments)
    except TypeError as error:
        raise AdaptError(f"the settings of {name}: {error}") from error


@dataclass
class ExportChain:
    """The steps before and after a recogniser's own features."""

    state_frames: Tensor  # (N,): how much of the training speech each state has
    on_spectra: dict[str, Step] = field(default_factory=dict)
    on_frames: dict[str, Step] = field(default_factory=dict)

    def append(self, name: str, step: Step) -> None:
        self.on_frames[f"{name}_{len(self.on_frames)}" if name in self.on_frames else name] = step
