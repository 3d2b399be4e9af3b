"""Our own files: safetensors, with JSON in the header. Loading one runs no code."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.formats.files import write_atomically

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    tensors: dict[str, Tensor]
    details: dict[str, Any] = field(default_factory=dict)  # anything that JSON holds


def save_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    tensors = {
        name: tensor.detach().to("cpu", memory_format=torch.contiguous_format, copy=True)
        for name, tensor in checkpoint.tensors.items()
    }
    details = json.dumps(checkpoint.details)
    header = {
        "adapt_format": str(FORMAT_VERSION),
        "details": details,
        "sha256": _checksum(tensors, details),
    }
    write_atomically(path, safetensors.torch.save(tensors, header))


def load_checkpoint(path: Path, if_damaged: str = "") -> Checkpoint:
    """`if_damaged` is advice for the error message."""
    try:
        with safetensors.safe_open(path, framework="pt") as file:
            header, names = file.metadata() or {}, file.keys()
            version = header.get("adapt_format")
            if version is None:
                raise AdaptError(f"{path} was not written by adapt")
            if version != str(FORMAT_VERSION):
                raise AdaptError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}; upgrade adapt-asr"
                )
            tensors = {name: file.get_tensor(name) for name in names}
    except OSError as error:
        raise AdaptError(f"cannot read {path}: {error}") from error
    except (safetensors.SafetensorError, RuntimeError) as error:
        raise AdaptError(f"{path} is damaged ({error}){if_damaged}") from error
    if _checksum(tensors, header.get("details", "")) != header.get("sha256"):
        raise AdaptError(f"{path} is damaged (wrong checksum){if_damaged}")
    return Checkpoint(tensors, json.loads(header["details"]))


def _checksum(tensors: dict[str, Tensor], details: str) -> str:
    checksum = hashlib.sha256(details.encode())
    for name, tensor in sorted(tensors.items()):
        kind = str(tensor.dtype).removeprefix("torch.")
        checksum.update(f"{name} {kind} {tuple(tensor.shape)}".encode())
        if tensor.numel():
            checksum.update(tensor.reshape(-1).view(torch.uint8).numpy().data)
    return checksum.hexdigest()
