"""The methods that a frontend can hold. An entry in `METHODS` is all that a new one needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from torch import nn

from adapt import methods
from adapt.features import Fbank
from adapt.features.whisper import WhisperFbank
from adapt.frontend import (
    affine_setup,
    affine_step,
    ivector_setup,
    ivector_steps,
    noise_setup,
    noise_steps,
    plain_steps,
    warping,
)
from adapt.frontend.chains import ExportChain, Fitter
from adapt.hmm import AcousticModel
from adapt.methods.affine.affine_adapter import AffineAdapter
from adapt.methods.noise.class_normaliser import ClassNormaliser


@dataclass(frozen=True)
class Registration:
    """A `method` and its subclasses.

    `stored` names its steps and the modules inside them in a frontend's file. Those names, and the
    classes' arguments, are part of the format. `export` adds the steps of a trained method to a
    chain. `fitters` are the steps that `Frontend.fit` offers, by name.
    """

    method: type
    stored: Mapping[str, type[nn.Module]]
    export: Callable[[ExportChain, Any, AcousticModel], None]
    fitters: Mapping[str, type[Fitter]] = field(default_factory=dict)


_PLAIN_KINDS: dict[str, type[nn.Module]] = {
    "fbank": Fbank,
    "whisper_fbank": WhisperFbank,
    "back_to_spectra": plain_steps.BackToSpectra,
    "project": plain_steps.Project,
    "normalise": plain_steps.Normalise,
    "sliding_normalise": plain_steps.SlidingNormalise,
}
METHODS = [
    Registration(
        methods.Reconstruction,
        {
            "reconstruct": noise_steps.Reconstruct,
            "reconstruction": methods.Reconstruction,
            "mask_estimator": methods.MaskEstimator,
            "speech_detector": methods.SpeechDetector,
        },
        noise_setup.export_reconstruction,
        {"reconstruct": noise_setup.ReconstructionFitter},
    ),
    Registration(
        methods.Mvn,
        {"normalise_classes": noise_steps.NormaliseClasses, "class_normaliser": ClassNormaliser},
        noise_setup.export_mvn,
        {"mvn": noise_setup.MvnFitter},
    ),
    Registration(
        AffineAdapter,
        {
            "affine": affine_step.Affine,
            "basis_affine": affine_step.BasisAffine,
            "cmllr": methods.Cmllr,
            "basis_cmllr": methods.BasisCmllr,
            "common_transform": methods.CommonTransform,
            "vtln": methods.Vtln,
            "warp": warping.Warp,
        },
        affine_setup.export_affine,
        {
            "vtln": warping.WarpFitter,
            "cmllr": affine_setup.CmllrFitter,
            "basis_cmllr": affine_setup.BasisFitter,
        },
    ),
    Registration(
        methods.Rdlt,
        {
            "measure_ivectors": ivector_steps.MeasureIVectors,
            "append_ivectors": ivector_steps.AppendIVectors,
            "ivector_extractor": methods.IVectorExtractor,
            "transform_regions": ivector_steps.TransformRegions,
            "region_transforms": methods.RegionTransforms,
        },
        ivector_setup.export_rdlt,
        {
            "ivector_rdlt": ivector_setup.CompensationFitter,
            "ivectors": ivector_setup.AppendingFitter,
        },
    ),
]


def stored_kinds() -> dict[str, type[nn.Module]]:
    """All that a file can ask for."""
    return _PLAIN_KINDS | {name: kind for entry in METHODS for name, kind in entry.stored.items()}


def fitters() -> dict[str, type[Fitter]]:
    return {name: fitter for entry in METHODS for name, fitter in entry.fitters.items()}


def export_steps(chain: ExportChain, method: methods.Adapter[Any], model: AcousticModel) -> bool:
    """Whether the method has any. The entry of its nearest class adds them."""
    entries = {entry.method: entry for entry in METHODS}
    if entry := next((entries[kind] for kind in type(method).__mro__ if kind in entries), None):
        entry.export(chain, method, model)
    return entry is not None
