"""The features of a trained recogniser, and its method, as a frontend."""

import logging
from typing import Any

import torch

from adapt.errors import AdaptError
from adapt.frontend import Frontend
from adapt.frontend.chains import ExportChain
from adapt.frontend.plain_steps import Normalise, Project, SlidingNormalise
from adapt.frontend.registry import export_steps
from adapt.frontend.step import Step
from adapt.methods import Adapter
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.system import System

log = logging.getLogger(__name__)


@torch.no_grad()
def export_frontend(
    experiment: Experiment, system: System, adapter: Adapter[Any] | None
) -> Frontend:
    if experiment.extraction.refusal:
        raise AdaptError(experiment.extraction.refusal)
    extractor, projection = experiment.extraction.extractor, system.projection
    chain = ExportChain(experiment.state_frames(system))
    if adapter is not None:
        parts = adapter.feature_parts(system.model)
        left_out = [part for part, model in parts if not export_steps(chain, part, model)]
        if len(left_out) == len(parts):
            raise AdaptError(
                f"{type(adapter).__name__} does not adapt one stream of features, so it has no "
                "frontend; adapt=none exports the plain features"
            )
        for name in (type(part).__name__ for part in left_out):
            log.warning("Left out of the frontend, since it does not adapt features: %s", name)
    cepstra = Project.of(extractor.from_spectra(torch.eye(extractor.mel_bins)).T)
    projected = Project.deltas(len(cepstra.matrix))
    if projection.matrix is not None:
        projected = Project.of(projection.matrix, projection.context)
    plain = {"cepstra": cepstra, "mean": _normalisation(experiment), "projection": projected}
    return Frontend(extractor.fbank(), chain.on_spectra | plain | chain.on_frames)


def _normalisation(experiment: Experiment) -> Step:
    extractor, cmvn = experiment.extraction.extractor, experiment.extraction.cmvn
    if cmvn.scope == "sliding":
        return SlidingNormalise(cmvn.window, variance=cmvn.variance)
    if (frames := experiment.typical_frames()) is None:
        return Normalise(variance=cmvn.variance, least_frames=0).fit(torch.eye(extractor.dimension))
    return Normalise(variance=cmvn.variance).fit(frames)
