"""From a model's folder to a network."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import safetensors
import torch
import transformers

from adapt.errors import AdaptError, listing, torchaudio_functions
from adapt.formats.networks.folders import NetworkFolder
from adapt.neural.core.network import Network
from adapt.neural.families import family_of
from adapt.transformers_internals import quietly

_SAFE: dict[str, Any] = {"local_files_only": True, "trust_remote_code": False}
_UNUSED_WEIGHTS = ("masked_spec_embed",)  # Only transformers' own training reads it.
_LOADING_ERRORS = (
    OSError,
    ImportError,
    ValueError,
    TypeError,
    RuntimeError,
    safetensors.SafetensorError,
)
_DTYPES = {"F16": torch.float16, "BF16": torch.bfloat16}


def load_model(folder: NetworkFolder, dtype: torch.dtype) -> Any:
    """The model of transformers, frozen and on the CPU."""
    torchaudio_functions()  # Transformers imports it too, and would fail with a traceback.
    builder = getattr(transformers, family_of(folder).builder)
    # It fills a weight that the files lack from the caller's random numbers.
    with _loading(folder), torch.random.fork_rng(devices=[]):
        model, found = builder.from_pretrained(
            folder.path, dtype=dtype, use_safetensors=True, output_loading_info=True, **_SAFE
        )
        if missing := [
            name for name in found["missing_keys"] if not name.endswith(_UNUSED_WEIGHTS)
        ]:
            raise AdaptError(f"it is not a trained recogniser, as it lacks {listing(missing, 3)}")
        for name in found["missing_keys"]:
            model.get_parameter(name).detach().zero_()
    return model.eval().requires_grad_(False)


def network_around(model: Any, folder: NetworkFolder, language: str | None) -> Network:
    """The `model` as it is, with the processor that is in its `folder`."""
    with _loading(folder):
        extractor = transformers.AutoFeatureExtractor.from_pretrained(folder.path, **_SAFE)
        tokenizer = transformers.AutoTokenizer.from_pretrained(folder.path, **_SAFE)
        if len(tokenizer) < model.config.vocab_size / 2:
            raise AdaptError("its tokenizer's files are missing")
        network = family_of(folder)(model, extractor, tokenizer, folder)
    network.language = network.language_code(language)
    return network


def stored_weights(folder: NetworkFolder) -> tuple[int, torch.dtype]:
    """How many there are, and the type in which the files hold most of them."""
    counts: dict[str, int] = {}
    with _loading(folder):
        for path in folder.weights:
            with safetensors.safe_open(path, "pt") as file:
                for part in map(file.get_slice, file.keys()):
                    kind = part.get_dtype()
                    counts[kind] = counts.get(kind, 0) + torch.Size(part.get_shape()).numel()
    commonest = max(counts, key=counts.__getitem__, default="")
    return sum(counts.values()), _DTYPES.get(commonest, torch.float32)


@contextmanager
def _loading(folder: NetworkFolder) -> Iterator[None]:
    try:
        with quietly():
            yield
    except _LOADING_ERRORS as error:
        cause = str(error).strip().partition("\n")[0]
        raise AdaptError(f"cannot load {folder.source}: {cause}") from error
