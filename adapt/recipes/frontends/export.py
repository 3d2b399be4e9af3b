"""The features of a trained recogniser, and its method, as a frontend."""

import logging
from typing import Any

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.features.sphinx import SphinxMfcc
from adapt.frontend import Frontend
from adapt.frontend.affine_step import Affine
from adapt.frontend.background import condense
from adapt.frontend.fitting import mvn_steps
from adapt.frontend.ivector_steps import IVECTORS, MeasureIVectors, TransformRegions
from adapt.frontend.noise_steps import Reconstruct
from adapt.frontend.plain_steps import Normalise, Project, SlidingNormalise
from adapt.frontend.step import Step
from adapt.hmm import AcousticModel
from adapt.methods import Adapter, Auto, Mvn, Rdlt, Reconstruction, Series
from adapt.methods.affine.affine_adapter import AffineAdapter
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.system import System

log = logging.getLogger(__name__)
_GAUSSIANS = 512


@torch.no_grad()
def export_frontend(
    experiment: Experiment, system: System, adapter: Adapter[Any] | None
) -> Frontend:
    """CMLLR aims at the recogniser's own model, merged down to a background model."""
    extractor, projection = experiment.extraction.extractor, system.projection
    if isinstance(extractor, SphinxMfcc):
        raise AdaptError("a Sphinx model has no frontend; `adapt-enroll` adapts the model itself")
    chain = _Chain(experiment.state_frames(system))
    if adapter is not None:
        chain.add(adapter, system.model)
        if not (chain.on_spectra or chain.on_frames):
            raise AdaptError(
                f"{type(adapter).__name__} does not adapt one stream of features, so it has no "
                "frontend; adapt=none exports the plain features"
            )
        for part in chain.left_out:
            log.warning("Left out of the frontend, since it does not adapt features: %s", part)
    cepstra = Project.of(extractor.from_spectra(torch.eye(extractor.mel_bins)).T)
    projected = Project.deltas(len(cepstra.matrix))
    if projection.matrix is not None:
        projected = Project.of(projection.matrix, projection.context)
    plain = {"cepstra": cepstra, "mean": _normalisation(experiment), "projection": projected}
    return Frontend(extractor.fbank(), chain.on_spectra | plain | chain.on_frames)


class _Chain:
    def __init__(self, state_frames: Tensor) -> None:
        self.state_frames, self.left_out = state_frames, list[str]()
        self.on_spectra: dict[str, Step] = {}
        self.on_frames: dict[str, Step] = {}

    def add(self, adapter: Adapter[Any], model: AcousticModel) -> None:
        match adapter:
            case Series():
                self.add(adapter.first, model)
                self.add(adapter.second, adapter.first.target(model))
            case Auto():  # The method for the most speech.
                last = list(adapter.methods.values())[-1]
                self.add(last, model)  # type: ignore[arg-type]
            case Reconstruction():
                self.on_spectra["reconstruct"] = Reconstruct(adapter)
            case Mvn():
                for name, step in mvn_steps(adapter).items():
                    self._append(name, step)
            case AffineAdapter():
                affine = Affine(adapter)
                affine.keep(*condense(model, adapter.target(model), self.state_frames, _GAUSSIANS))
                self._append("transform", affine)
            case Rdlt():
                if adapter.extractor is not None:
                    own = adapter.own_width > 0
                    steps = self.on_spectra if own else self.on_frames
                    steps[IVECTORS] = MeasureIVectors(adapter.extractor, own_features=own)
                if adapter.cmllr is not None:
                    self.add(adapter.cmllr, model)
                self._append("rdlt", TransformRegions(adapter.transforms))
            case _:
                self.left_out.append(type(adapter).__name__)

    def _append(self, name: str, step: Step) -> None:
        self.on_frames[f"{name}_{len(self.on_frames)}" if name in self.on_frames else name] = step


def _normalisation(experiment: Experiment) -> Step:
    extractor, cmvn = experiment.extraction.extractor, experiment.extraction.cmvn
    if cmvn.scope == "sliding":
        return SlidingNormalise(cmvn.window, variance=cmvn.variance)
    if (frames := experiment.typical_frames()) is None:
        return Normalise(variance=cmvn.variance, least_frames=0).fit(torch.eye(extractor.dimension))
    return Normalise(variance=cmvn.variance).fit(frames)
