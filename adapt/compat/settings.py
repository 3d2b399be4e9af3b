"""Configs of the first release, in which `model` had no `_target_` and some classes other names."""

from collections.abc import Mapping
from typing import Any

from adapt.compat.moved_modules import MOVED

# By these names, and only these, the release's own configs called classes that have since moved.
_FORMER_MODULES = {
    MOVED[old]: old for old in (f"adapt.recipes.{x}" for x in ("stages", "episodes", "imported"))
}


def former_model_target(model: Mapping[str, Any]) -> str:
    """The kind of model that the release took these settings for."""
    kind = (
        "Trained"
        if "folder" not in set(model)
        else "Sphinx"
        if model["name"] == "sphinx"
        else "Kaldi"
    )
    return f"adapt.cli.gmm_models.{kind}Gmm"


def as_released(settings: Mapping[str, Any]) -> dict[str, Any]:
    """As the release wrote the same settings, since a sweep's folders are named by their hash."""
    released = _with_former_targets(settings)
    if released.get("normaliser") is None:
        released.pop("normaliser", None)
    if released["model"].get("_target_") == former_model_target(settings["model"]):
        del released["model"]["_target_"]
    return released


def _with_former_targets(node: Any) -> Any:
    if not isinstance(node, Mapping):
        return node
    renamed = {key: _with_former_targets(value) for key, value in node.items()}
    module, _, name = str(node.get("_target_")).rpartition(".")
    if module in _FORMER_MODULES:
        renamed["_target_"] = f"{_FORMER_MODULES[module]}.{name}"
    return renamed
