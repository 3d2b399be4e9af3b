"""CMLLR steps, fitted on audio or exported from a recogniser."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

from adapt.errors import require_positive
from adapt.frontend.affine_step import Affine, BasisAffine
from adapt.frontend.background import SILENT, condense, speech_alone, train_background
from adapt.frontend.chains import ExportChain, Fitter, FittingChain, from_settings
from adapt.hmm import AcousticModel
from adapt.methods import (
    BasisCmllr,
    Cmllr,
    TrainingSpeech,
)
from adapt.methods.affine.affine_adapter import AffineAdapter

_BACKGROUND = {"gaussians": 256, "rounds": 2}
_EXPORTED_GAUSSIANS = 512


class AffineFitter(Fitter, ABC):
    def __init__(self, name: str, settings: Mapping[str, Any], chosen: Collection[str]) -> None:
        super().__init__(name, settings, chosen)
        self.background = {key: settings.get(key, value) for key, value in _BACKGROUND.items()}
        require_positive(**self.background)
        of_step = {key: value for key, value in settings.items() if key not in _BACKGROUND}
        self.step: Affine = from_settings(name, self._step, of_step)

    @abstractmethod
    def _step(self, *_: Any, **settings: Any) -> Affine:
        """Its defaults are where the frontend departs from the method's own."""

    def fit(self, chain: FittingChain) -> None:
        aligned = [batch.aligned() for batch in chain.plain]
        model, shares = train_background(aligned, self.background["gaussians"])
        self.step.keep(model, shares)
        speech = TrainingSpeech.of(chain.versions.__getitem__, SILENT, [*chain.versions])
        self.step.method.fit(*speech_alone(model, speech))
        chain.versions = {1.0: chain.plain}  # The transform undoes a warp.
        chain.add(self.name, self.step)


class CmllrFitter(AffineFitter):
    needs_warps = False

    def _step(self, sweeps: int = 10, **settings: Any) -> Affine:
        return Affine(Cmllr(sweeps=sweeps, **settings), self.background["rounds"])


class BasisFitter(AffineFitter):
    def _step(self, size: int = 200, prior_weight: float = 10) -> Affine:
        """`BasisAffine` has no use for the method's other arguments."""
        return BasisAffine(BasisCmllr(size, prior_weight=prior_weight), self.background["rounds"])


def export_affine(chain: ExportChain, method: AffineAdapter[Any], model: AcousticModel) -> None:
    """It aims at the recogniser's own model, merged down to a background model."""
    step = Affine(method)
    step.keep(*condense(model, method.target(model), chain.state_frames, _EXPORTED_GAUSSIANS))
    chain.append("transform", step)
