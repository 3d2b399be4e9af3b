"""The folder in which the PEFT library keeps a low-rank (LoRA) adapter."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import safetensors.torch
from torch import Tensor

from adapt.errors import AdaptError, listing
from adapt.formats.files import digest_of
from adapt.formats.networks.folders import ADAPTER_CONFIG, CONFIG, is_hub_name, read_json
from adapt.formats.networks.hub import HubName

Factors = dict[str, tuple[Tensor, Tensor]]  # by layer, A (rank, inputs) and B (outputs, rank)
_WEIGHTS, _PREFIX = "adapter_model.safetensors", "base_model.model."
_SUFFIXES = ".lora_A.weight", ".lora_B.weight"
# These say where an adapter attaches or how it was trained, and leave W + B A as it is. Any other
# setting must be off, so one that PEFT adds later is refused until it is known.
_HARMLESS = frozenset(
    [
        "peft_type",
        "peft_version",
        "task_type",
        "auto_mapping",
        "base_model_name_or_path",
        "revision",
        "inference_mode",
        "r",
        "lora_alpha",
        "lora_dropout",
        "target_modules",
        "exclude_modules",
        "layers_to_transform",
        "layers_pattern",
        "megatron_core",
        "qalora_group_size",
        "use_rslora",
    ]
)
_PLAIN = {"bias": ("none",), "init_lora_weights": (True, False, "gaussian")}
_TIED = "proj_out", "embed_tokens"  # They share their weights, and an adapter changes only one.


class Adapter(NamedTuple):
    base: str  # the model's name or folder
    factors: Factors  # scaled, so that a layer's weights become W + B A
    digest: str


def is_adapter(folder: Path) -> bool:
    return (folder / ADAPTER_CONFIG).is_file() and not (folder / CONFIG).is_file()


def adapter_files(base: str, factors: Mapping[str, tuple[Tensor, Tensor]]) -> dict[str, bytes]:
    rank, name = len(next(iter(factors.values()))[0]), HubName.of(base)
    config = {
        "peft_type": "LORA",
        "task_type": None,  # Any other makes PEFT pass Whisper arguments that it does not take.
        "base_model_name_or_path": name.repository if name else base,
        **({"revision": name.revision} if name and name.revision else {}),
        "r": rank,
        "lora_alpha": rank,
        "target_modules": list(factors),
    }
    tensors = {
        _PREFIX + layer + suffix: factor.cpu().contiguous()
        for layer, pair in factors.items()
        for suffix, factor in zip(_SUFFIXES, pair, strict=True)
    }
    return {
        ADAPTER_CONFIG: f"{json.dumps(config, indent=2)}\n".encode(),
        _WEIGHTS: safetensors.torch.save(tensors, {"format": "pt"}),
    }


def read_adapter(folder: Path) -> Adapter:
    config = read_json(folder / ADAPTER_CONFIG)
    advice = "merge it into its model with PEFT's merge_and_unload"
    unknown = [
        f"{key}={value}"
        for key, value in config.items()
        if value and key not in _HARMLESS and value not in _PLAIN.get(key, ())
    ]
    if config.get("peft_type") != "LORA" or unknown:
        found = listing(unknown, 3) or f"peft_type={config.get('peft_type')}"
        raise AdaptError(f"{folder} is not a plain LoRA adapter, as it has {found}: {advice}")
    try:
        tensors = safetensors.torch.load_file(folder / _WEIGHTS)
        scale = config["lora_alpha"] / config["r"] ** (0.5 if config.get("use_rslora") else 1)
        layers = [
            name.removesuffix(_SUFFIXES[0]) for name in tensors if name.endswith(_SUFFIXES[0])
        ]
        pairs = {
            x.removeprefix(_PREFIX): [tensors.pop(x + end) for end in _SUFFIXES] for x in layers
        }
        base, revision = str(config["base_model_name_or_path"]), config.get("revision")
        base += f"@{revision}" * (is_hub_name(base) and revision not in (None, "main"))
    except (OSError, LookupError, TypeError, ArithmeticError, safetensors.SafetensorError) as error:
        raise AdaptError(f"cannot read the adapter in {folder}: {error}") from None
    if tied := [layer for layer in pairs if layer.endswith(_TIED)]:
        raise AdaptError(f"{folder} changes {tied[0]}, which shares its weights with another layer")
    if tensors:
        raise AdaptError(f"{folder} also changes {listing(tensors, 3)}: {advice}")
    factors = {layer: (down.float(), scale * up.float()) for layer, (down, up) in pairs.items()}
    return Adapter(base, factors, digest_of([folder / ADAPTER_CONFIG, folder / _WEIGHTS]))
