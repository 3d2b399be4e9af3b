"""From a model's folder to a network."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
import safetensors
import torch
import transformers
from transformers.models.auto.modeling_auto import MODEL_FOR_CTC_MAPPING_NAMES

from adapt.errors import AdaptError, listing
from adapt.formats.network_folders import NetworkFolder
from adapt.neural.core.network import Network
from adapt.neural.ctc.network import CtcNetwork
from adapt.neural.whisper.network import Whisper

_SAFE: dict[str, Any] = {"local_files_only": True, "trust_remote_code": False}
_UNUSED_WEIGHTS = ("masked_spec_embed",)  # Only transformers' own training reads it.
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
_WORKING_BYTES = 1 << 29


def kind_of(folder: NetworkFolder) -> str:
    if (model_type := str(folder.config.get("model_type"))) == "whisper":
        return Whisper.kind
    if model_type in MODEL_FOR_CTC_MAPPING_NAMES:
        return CtcNetwork.kind
    own_code = ", and its own code is never run" * ("auto_map" in folder.config)
    raise AdaptError(
        f"{folder.source} is a model of type {model_type}{own_code}. Supported are whisper and "
        f"the CTC models: {listing(MODEL_FOR_CTC_MAPPING_NAMES)}"
    )


def load_network(folder: NetworkFolder, language: str | None, *, copies: float = 1) -> Network:
    """In float32 on the CPU. The work ahead needs memory for about `copies` of the weights."""
    is_whisper = kind_of(folder) == Whisper.kind
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    builder: Any = (
        transformers.WhisperForConditionalGeneration if is_whisper else transformers.AutoModelForCTC
    )
    with _loading(folder):
        _check_memory(folder, copies)
        model, found = builder.from_pretrained(
            folder.path,
            dtype=torch.float32,
            use_safetensors=True,
            output_loading_info=True,
            **_SAFE,
        )
        if missing := [
            name for name in found["missing_keys"] if not name.endswith(_UNUSED_WEIGHTS)
        ]:
            raise AdaptError(f"it is not a trained recogniser, as it lacks {listing(missing, 3)}")
        for name in found["missing_keys"]:
            model.get_parameter(name).detach().zero_()
    return network_around(model.eval().requires_grad_(False), folder, language)


def network_around(model: Any, folder: NetworkFolder, language: str | None) -> Network:
    """The `model` as it is, with the processor that is in its `folder`."""
    with _loading(folder):
        extractor = transformers.AutoFeatureExtractor.from_pretrained(folder.path, **_SAFE)
        tokenizer = transformers.AutoTokenizer.from_pretrained(folder.path, **_SAFE)
        if len(tokenizer) < model.config.vocab_size / 2:
            raise AdaptError("its tokenizer's files are missing")
        kind = Whisper if kind_of(folder) == Whisper.kind else CtcNetwork
        network = kind(model, extractor, tokenizer)
    network.language = network.language_code(language)
    return network


@contextmanager
def _loading(folder: NetworkFolder) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, TypeError, RuntimeError, safetensors.SafetensorError) as error:
        raise AdaptError(f"cannot load {folder.source}: {str(error).splitlines()[0]}") from error


def _check_memory(folder: NetworkFolder, copies: float) -> None:
    """Before loading, since a system that runs out kills the process without a word."""
    values = 0
    for path in folder.weights:
        with safetensors.safe_open(path, "pt") as file:
            values += sum(torch.Size(file.get_slice(n).get_shape()).numel() for n in file.keys())  # noqa: SIM118
    needed = 4 * values * (1 if torch.cuda.is_available() else copies) + _WORKING_BYTES
    if needed > (free := _free_bytes()) and not os.environ.get("ADAPT_IGNORE_MEMORY"):
        raise AdaptError(
            f"too little memory: this needs about {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB "
            "are free. Use a smaller model, or set ADAPT_IGNORE_MEMORY=1 to try anyway"
        )


def _free_bytes() -> int:
    free = psutil.virtual_memory().available + psutil.swap_memory().free
    with suppress(OSError, ValueError):  # There is no container, or it has no limit.
        free = min(free, int(_CONTAINER_LIMIT.read_text()) - psutil.Process().memory_info().rss)
    return free
