"""A frontend's file: its tensors, and in the header the arguments of each module."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch import nn

from adapt import methods
from adapt.errors import AdaptError
from adapt.features import Fbank
from adapt.formats.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from adapt.frontend import affine_step, ivector_steps, noise_steps, plain_steps
from adapt.frontend.step import Step
from adapt.methods.noise.class_normaliser import ClassNormaliser

FILE = "frontend.safetensors"
# All that a file can ask for. These names, and the classes' arguments, are part of the format.
_KINDS: dict[str, type[nn.Module]] = {
    "fbank": Fbank,
    "project": plain_steps.Project,
    "normalise": plain_steps.Normalise,
    "sliding_normalise": plain_steps.SlidingNormalise,
    "reconstruct": noise_steps.Reconstruct,
    "reconstruction": methods.Reconstruction,
    "speech_detector": methods.SpeechDetector,
    "normalise_classes": noise_steps.NormaliseClasses,
    "class_normaliser": ClassNormaliser,
    "affine": affine_step.Affine,
    "basis_affine": affine_step.BasisAffine,
    "cmllr": methods.Cmllr,
    "basis_cmllr": methods.BasisCmllr,
    "common_transform": methods.CommonTransform,
    "vtln": methods.Vtln,
    "measure_ivectors": ivector_steps.MeasureIVectors,
    "append_ivectors": ivector_steps.AppendIVectors,
    "ivector_extractor": methods.IVectorExtractor,
    "transform_regions": ivector_steps.TransformRegions,
    "region_transforms": methods.RegionTransforms,
}


def save_chain(folder: Path, fbank: Fbank, steps: Mapping[str, Step]) -> None:
    described = {name: _describe(step) for name, step in steps.items()}
    details = {"fbank": _describe(fbank), "steps": described}
    save_checkpoint(folder / FILE, Checkpoint(nn.ModuleDict(steps).state_dict(), details))


def load_chain(folder: Path) -> tuple[Fbank, dict[str, Step]]:
    if not (path := folder / FILE).is_file():
        raise AdaptError(f"{folder} is not a frontend's folder: it has no {FILE}")
    stored = load_checkpoint(path)
    try:
        steps = {name: _build(step) for name, step in stored.details["steps"].items()}
        nn.ModuleDict(steps).load_state_dict(stored.tensors)
        return _build(stored.details["fbank"]), steps
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise AdaptError(
            f"{path} is not a frontend that this release knows ({error!r}); if a later release "
            "wrote it, upgrade adapt-asr"
        ) from error


def _describe(value: Any) -> Any:
    """A module keeps each argument under the argument's name."""
    if not isinstance(value, nn.Module):
        return value
    kind = next((name for name, known in _KINDS.items() if type(value) is known), None)
    if kind is None:
        raise AdaptError(f"a frontend with a {type(value).__name__} in it cannot be saved")
    kept = vars(value) | dict(value.named_children())
    names = inspect.signature(type(value)).parameters
    return {"kind": kind} | {name: _describe(kept[name]) for name in names if name in kept}


def _build(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    arguments = {name: _build(inner) for name, inner in value.items() if name != "kind"}
    return _KINDS[value["kind"]](**arguments)
