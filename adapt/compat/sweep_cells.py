"""A sweep's folders are named by a hash of their settings, as the first release wrote those."""

from collections.abc import Mapping
from typing import Any

_FORMER_MODULES = {
    "adapt.recipes.gmm.stages": "adapt.recipes.stages",
    "adapt.recipes.learning.episodes": "adapt.recipes.episodes",
    "adapt.recipes.foreign.experiment": "adapt.recipes.imported",
}
# Later settings, which name no folder while they have the values that they came with.
LATER_SETTINGS = {
    "data.lm_text": None,
    "data.lm_order": 3,
    "data.lm_ngrams": 300000,
    "decode.rescoring_beam": 6,
}
_UNNAMED = [(key.partition(".")[2], value) for key, value in LATER_SETTINGS.items()]


def as_released(settings: Mapping[str, Any]) -> dict[str, Any]:
    released = _in_former_terms(settings)
    if released.get("normaliser") is None:
        released.pop("normaliser", None)
    if released["model"].get("_target_", "").startswith("adapt.cli.gmm_models."):
        del released["model"]["_target_"]
    return released


def _in_former_terms(node: Any) -> Any:
    if not isinstance(node, Mapping):
        return node
    kept = (item for item in node.items() if item not in _UNNAMED)
    renamed = {key: _in_former_terms(value) for key, value in kept}
    module, _, name = str(node.get("_target_")).rpartition(".")
    if module in _FORMER_MODULES:
        renamed["_target_"] = f"{_FORMER_MODULES[module]}.{name}"
    return renamed
