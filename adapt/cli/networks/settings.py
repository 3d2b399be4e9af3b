"""From the keys of a config to the typed values that networks take."""

import logging
from typing import Any

from omegaconf import DictConfig

from adapt.cli.objects import build_plain, method_settings
from adapt.cli.parsing.default_method import network_forms
from adapt.errors import AdaptError
from adapt.neural.core.network import Network
from adapt.neural.methods.interface import NetworkAdapter
from adapt.settings import Decoding

log = logging.getLogger(__name__)
_FRONTEND_STEPS = {"adapt.methods.Reconstruction": "reconstruct", "adapt.methods.Mvn": "mvn"}
_DEVICES = {"gpu": "cuda"}  # where Lightning's name is not torch's
_DTYPES = {"bf16": "bfloat16", "16": "float16", "32": "float32"}  # by its `precision`


def method_of(config: DictConfig, family: type[Network]) -> NetworkAdapter | None:
    if not (settings := method_settings(config.adapt)):
        return None
    if not isinstance(method := build_plain(settings), NetworkAdapter):
        if frontend_step(config):
            raise AdaptError(
                f"adapt={config.adapt.name} goes before a network, and changes no weights. Train "
                "it with adapt train, write it with adapt export, and name that folder as the "
                "`frontend` of adapt transcribe"
            )
        if (name := config.adapt.name) in network_forms():
            raise AdaptError(f"for a network, name this method as adapt=network/{name}")
        raise AdaptError(
            f"adapt={name} is for GMM-HMMs; use {family.defaults.tuning_name}, mean_voice or none"
        )
    method.check(family)
    method.name = str(config.adapt.name)
    return method


def frontend_step(config: DictConfig) -> str | None:
    """The method's name in a frontend, if it is one that goes before a network."""
    if config.adapt.get("_target_") not in _FRONTEND_STEPS:
        return None
    from adapt.methods.core.interfaces import Reads

    if Reads.LOCAL_SNR in build_plain(method_settings(config.adapt)).reads:
        raise AdaptError("adapt.mask=oracle is for GMM-HMMs")
    return _FRONTEND_STEPS[config.adapt._target_]


def language_of(value: object) -> str | None:
    """A config file reads Norwegian's code, no, as false."""
    return None if value is None else "no" if value is False else str(value)


def decoding_of(node: DictConfig) -> Decoding:
    """A CTC model's config in a run has none of these keys: all of an utterance is heard."""
    given = {key: node[key] for key in ("fast", "guard", "beams") if node.get(key) is not None}
    return Decoding(**{"guard": False} | given)


def placement_of(config: DictConfig) -> dict[str, Any]:
    """The `device` and the `dtype` for `adapt.load`. The keys of `trainer` may choose them too."""
    trainer, dtype = config.get("trainer") or {}, config.get("dtype", "auto")
    device, devices = str(trainer.get("accelerator", "auto")), trainer.get("devices", 1)
    device = _DEVICES.get(device, device)
    if not isinstance(devices, int | str) and device != "cpu":
        device = f"{'cuda' if device == 'auto' else device}:{devices[0]}"
    elif devices not in (1, "auto"):
        log.warning("This command uses one device")
    if dtype == "auto":
        dtype = _DTYPES.get(str(trainer.get("precision")).partition("-")[0], dtype)
    return {"device": device, "dtype": dtype}
