"""A frontend's file: its tensors, and in the header the arguments of each module."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch import nn

from adapt.errors import AdaptError
from adapt.features import Fbank
from adapt.formats.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from adapt.frontend.registry import stored_kinds
from adapt.frontend.step import Step

FILE = "frontend.safetensors"


def save_chain(folder: Path, fbank: Fbank, steps: Mapping[str, Step]) -> None:
    save_checkpoint(folder / FILE, chain_checkpoint(fbank, steps))


def chain_checkpoint(fbank: Fbank, steps: Mapping[str, Step]) -> Checkpoint:
    described = {name: _describe(step) for name, step in steps.items()}
    details = {"fbank": _describe(fbank), "steps": described}
    return Checkpoint(nn.ModuleDict(steps).state_dict(), details)


def stored_chain(stored: Checkpoint) -> tuple[Fbank, dict[str, Step]]:
    steps = {name: _build(step) for name, step in stored.details["steps"].items()}
    nn.ModuleDict(steps).load_state_dict(stored.tensors)
    return _build(stored.details["fbank"]), steps


def load_chain(folder: Path) -> tuple[Fbank, dict[str, Step]]:
    if not (path := folder / FILE).is_file():
        raise AdaptError(f"{folder} is not a frontend's folder: it has no {FILE}")
    stored = load_checkpoint(path)
    try:
        return stored_chain(stored)
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise AdaptError(
            f"{path} is not a frontend that this release knows ({error!r}); if a later release "
            "wrote it, upgrade adapt-asr"
        ) from error


def _describe(value: Any) -> Any:
    """A module keeps each argument under the argument's name."""
    if not isinstance(value, nn.Module):
        return value
    kind = next((name for name, known in stored_kinds().items() if type(value) is known), None)
    if kind is None:
        raise AdaptError(f"a frontend with a {type(value).__name__} in it cannot be saved")
    kept = vars(value) | dict(value.named_children())
    names = inspect.signature(type(value)).parameters
    return {"kind": kind} | {name: _describe(kept[name]) for name in names if name in kept}


def _build(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    arguments = {name: _build(inner) for name, inner in value.items() if name != "kind"}
    return stored_kinds()[value["kind"]](**arguments)
