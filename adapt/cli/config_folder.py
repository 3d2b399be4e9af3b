"""Where the commands' configs are: in a folder, and for `adapt.settings`, in Hydra's store."""

from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore

from adapt.settings import (
    CTC_TUNING,
    TRANSDUCER_TUNING,
    AugmentationSettings,
    Decoding,
    EntropySettings,
    Limits,
    TuningSettings,
)

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the configs inside the package. A checkout has them beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
_TARGETS = {
    TuningSettings: "Tuning",
    EntropySettings: "Entropy",
    AugmentationSettings: "Augmentation",
}


def store_method(name: str, settings: TuningSettings | EntropySettings) -> None:
    """From here on, `adapt=NAME` chooses it."""
    ConfigStore.instance().store(name, {"name": name, **_node(settings)}, group="adapt")


def options_of(group: str) -> list[str]:
    store, files = ConfigStore.instance(), (CONFIGS / group).glob("[!_]*.yaml")
    stored = store.list(group) if group in store.list("") else []
    return sorted(Path(str(name)).stem for name in (*files, *stored))


def _node(settings: Any, parent: Any = None) -> dict[str, Any]:
    """What a method inside another shares with it follows that one, should a user change it."""
    node: dict[str, Any] = {"_target_": f"adapt.neural.methods.{_TARGETS[type(settings)]}"}
    node |= {"name": "suta"} if parent and isinstance(settings, EntropySettings) else {}
    for key, value in vars(settings).items():
        if type(parent) is type(settings) and value == getattr(parent, key):
            value = f"${{..{key}}}"
        node[key] = _node(value, settings) if is_dataclass(value) else value
    return node


store_method("tune", TuningSettings())
store_method("tune_ctc", CTC_TUNING)
store_method("tune_transducer", TRANSDUCER_TUNING)
store_method("suta", EntropySettings())
ConfigStore.instance().store("_limits", {"limits": asdict(Limits())})
ConfigStore.instance().store(
    "_search", {key: getattr(Decoding, key) for key in ("fast", "guard", "beams")}
)
