"""A sweep's folders are named by a hash of their settings, as the first release wrote those."""

from collections.abc import Mapping
from typing import Any

_FORMER_MODULES = {
    "adapt.recipes.gmm.stages": "adapt.recipes.stages",
    "adapt.recipes.learning.episodes": "adapt.recipes.episodes",
    "adapt.recipes.foreign.experiment": "adapt.recipes.imported",
}


def as_released(settings: Mapping[str, Any]) -> dict[str, Any]:
    released = _with_former_targets(settings)
    if released.get("normaliser") is None:
        released.pop("normaliser", None)
    if released["model"].get("_target_", "").startswith("adapt.cli.gmm_models."):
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
