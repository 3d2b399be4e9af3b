"""The steps against noise, fitted on audio or exported from a recogniser."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from adapt.frontend.chains import ExportChain, Fitter, FittingChain, from_settings
from adapt.frontend.noise_steps import NormaliseClasses, Reconstruct
from adapt.frontend.step import Step
from adapt.hmm import AcousticModel
from adapt.methods import MaskEstimator, Mvn, Reconstruction
from adapt.methods.noise.mask_training import train_on_masks
from adapt.methods.noise.mixing import Mixer

_ESTIMATOR = {"steps": 4000, "tuning_steps": 0, "noises": None}  # Audio alone has no recogniser.


class ReconstructionFitter(Fitter):
    on_spectra, needs_warps = True, False

    def __init__(self, name: str, settings: Mapping[str, Any], chosen: Collection[str]) -> None:
        super().__init__(name, settings, chosen)
        if isinstance(estimator := settings.get("estimator", {}), Mapping):
            estimator = from_settings("the estimator", MaskEstimator, _ESTIMATOR | dict(estimator))
        settings = {**settings, "estimator": estimator}
        self.method: Reconstruction = from_settings(name, Reconstruction, settings)

    def fit(self, chain: FittingChain) -> None:
        self.method.fit_reference(chain.plain, [torch.as_tensor(b.states) for b in chain.plain])
        if (estimator := self.method.estimator) is not None:
            train_on_masks(estimator, Mixer(chain.audio(), estimator.noises), chain.run)
        chain.add(self.name, Reconstruct(self.method))


def export_reconstruction(chain: ExportChain, method: Reconstruction, _: AcousticModel) -> None:
    chain.on_spectra["reconstruct"] = Reconstruct(method)


class MvnFitter(Fitter):
    needs_warps = False

    def __init__(self, name: str, settings: Mapping[str, Any], chosen: Collection[str]) -> None:
        super().__init__(name, settings, chosen)
        self.method: Mvn = from_settings(name, Mvn, settings)

    def fit(self, chain: FittingChain) -> None:
        def from_spectra(spectra: Tensor) -> Tensor:
            cepstra = chain.mfcc.from_spectra(spectra)[None]
            return chain.steps["deltas"](cepstra, torch.tensor([len(spectra)]), None)[0]

        self.method.fit_reference(
            [replace(stream, from_spectra=from_spectra) for stream in chain.plain]
        )
        for name, step in _mvn_steps(self.method).items():
            chain.add(name, step)


def export_mvn(chain: ExportChain, method: Mvn, _: AcousticModel) -> None:
    for name, step in _mvn_steps(method).items():
        chain.append(name, step)


def _mvn_steps(mvn: Mvn) -> dict[str, Step]:
    names = "mvn", "mvn_classes"
    return dict(zip(names, map(NormaliseClasses, mvn.normalisers), strict=False))
