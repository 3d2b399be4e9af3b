"""Our own files: safetensors, with JSON in the header. Loading one runs no code."""

import hashlib
import json
import math
import struct
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors
import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.formats.files import atomic_file
from adapt.lazy import Lazy

FORMAT_VERSION = 1
PRIOR_FILE = "prior.safetensors"
_PART_BYTES = 1 << 24
_HEADER_SIZE = struct.Struct("<Q")
_DTYPES = {
    torch.float64: "F64",
    torch.float32: "F32",
    torch.float16: "F16",
    torch.bfloat16: "BF16",
    torch.int64: "I64",
    torch.int32: "I32",
    torch.int16: "I16",
    torch.int8: "I8",
    torch.uint8: "U8",
    torch.bool: "BOOL",
    torch.complex64: "C64",
}


@dataclass(frozen=True)
class StoredRows:
    """A tensor in a file. Rows are read, not mapped, so they leave memory with their tensor."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: torch.dtype

    def read(self, start: int, stop: int) -> Tensor:
        rows = torch.empty(stop - start, *self.shape[1:], dtype=self.dtype)
        with self.path.open("rb") as file:
            file.seek(self.offset + start * self._row_bytes)
            if file.readinto(_bytes(rows)) != rows.nbytes:
                raise AdaptError(f"{self.path} was changed while it was in use")
        return rows

    def split(self, sizes: Sequence[int]) -> Sequence[Tensor]:
        edges = torch.tensor([0, *sizes]).cumsum(0).tolist()
        return Lazy(self.read, edges[:-1], edges[1:])

    def parts(self) -> Sequence[Tensor]:
        size = 1 + _PART_BYTES // max(1, self._row_bytes)
        whole, rest = divmod(self.shape[0], size)
        return self.split([size] * whole + [rest])

    @property
    def _row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize


@dataclass(frozen=True)
class Checkpoint:
    tensors: dict[str, Tensor]
    details: dict[str, Any] = field(default_factory=dict)  # anything that JSON holds
    # Tensors too large for memory: to save, each in parts that are joined along their first axis.
    parts: dict[str, Sequence[Tensor]] = field(default_factory=dict)
    on_disk: dict[str, StoredRows] = field(default_factory=dict)  # likewise, once loaded

    def under(self, prefix: str) -> dict[str, Tensor]:
        """The tensors whose names start so, by the rest of their names."""
        named = self.tensors.items()
        return {name.removeprefix(prefix): x for name, x in named if name.startswith(prefix)}


@dataclass(frozen=True)
class _Entry:
    shape: tuple[int, ...]
    dtype: torch.dtype
    parts: Sequence[Tensor]

    @classmethod
    def whole(cls, tensor: Tensor) -> "_Entry":
        return cls(tuple(tensor.shape), tensor.dtype, [tensor])

    @classmethod
    def joined(cls, parts: Sequence[Tensor]) -> "_Entry":
        first = parts[0]
        return cls((sum(map(len, parts)), *first.shape[1:]), first.dtype, parts)


def stage_id(name: str, *inputs: object) -> str:
    """`name` and a hash of JSON values. Stored runs are found by it, so it must never change."""
    text = json.dumps(inputs, sort_keys=True, separators=(",", ":"))
    return f"{name}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def save_checkpoint(path: Path, checkpoint: Checkpoint, *, private: bool = False) -> None:
    """The library's own writer needs all tensors in memory, twice over."""
    entries = {name: _Entry.whole(tensor) for name, tensor in checkpoint.tensors.items()}
    entries |= {name: _Entry.joined(parts) for name, parts in checkpoint.parts.items()}
    details = json.dumps(checkpoint.details)
    header: dict[str, Any] = {
        "__metadata__": {
            "adapt_format": str(FORMAT_VERSION),
            "details": details,
            "sha256": _checksum(entries, details),
        }
    }
    order, end = sorted(entries, key=lambda name: (-entries[name].dtype.itemsize, name)), 0
    for name in order:  # The widest first, so that each is aligned.
        entry = entries[name]
        span = [end, end := end + math.prod(entry.shape) * entry.dtype.itemsize]
        header[name] = {"dtype": _DTYPES[entry.dtype], "shape": entry.shape, "data_offsets": span}
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % _HEADER_SIZE.size)
    with atomic_file(path, private=private) as file:
        file.write(_HEADER_SIZE.pack(len(text)) + text)
        file.writelines(_bytes(part) for name in order for part in entries[name].parts)


def load_checkpoint(path: Path, if_damaged: str = "", on_disk: Collection[str] = ()) -> Checkpoint:
    """`if_damaged` is advice for the error message. The tensors named in `on_disk` stay there."""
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
            tensors = {name: file.get_tensor(name) for name in names if name not in on_disk}
        stored = _stored_rows(path, [name for name in names if name in on_disk])
        entries = {name: _Entry.whole(tensor) for name, tensor in tensors.items()}
        entries |= {name: _Entry(x.shape, x.dtype, x.parts()) for name, x in stored.items()}
        checksum = _checksum(entries, header.get("details", ""))
    except OSError as error:
        raise AdaptError(f"cannot read {path}: {error}") from error
    except (safetensors.SafetensorError, RuntimeError, LookupError) as error:
        raise AdaptError(f"{path} is damaged ({error}){if_damaged}") from error
    if checksum != header.get("sha256"):
        raise AdaptError(f"{path} is damaged (wrong checksum){if_damaged}")
    return Checkpoint(tensors, json.loads(header["details"]), on_disk=stored)


def _stored_rows(path: Path, names: Sequence[str]) -> dict[str, StoredRows]:
    """The library has checked the header against the file."""
    if not names:
        return {}
    with path.open("rb") as file:
        header = json.loads(file.read(*_HEADER_SIZE.unpack(file.read(_HEADER_SIZE.size))))
        start, dtypes = file.tell(), {name: dtype for dtype, name in _DTYPES.items()}
    entries = {name: header[name] for name in names}
    return {
        name: StoredRows(path, start + x["data_offsets"][0], tuple(x["shape"]), dtypes[x["dtype"]])
        for name, x in entries.items()
    }


def _bytes(tensor: Tensor) -> memoryview:
    flat = tensor.detach().cpu().contiguous().view(-1)
    return flat.as_strided(flat.shape, (1,)).view(torch.uint8).numpy().data


def _checksum(entries: Mapping[str, _Entry], details: str) -> str:
    checksum = hashlib.sha256(details.encode())
    for name, entry in sorted(entries.items()):
        kind = str(entry.dtype).removeprefix("torch.")
        checksum.update(f"{name} {kind} {entry.shape}".encode())
        for part in entry.parts:
            checksum.update(_bytes(part))
    return checksum.hexdigest()
