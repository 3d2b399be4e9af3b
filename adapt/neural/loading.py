"""From a model's folder to a network."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import safetensors
import torch
import transformers

from adapt.errors import AdaptError, listing, torchaudio_functions
from adapt.formats.networks.folders import NetworkFolder
from adapt.kernels.networks.eight_bits import EightBitMatrix
from adapt.lazy import runs
from adapt.neural.core.linear import LEAST_WEIGHTS, is_quick_in_bfloat16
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
_BYTES_AT_ONCE = 5 << 28
_DTYPES = {"F16": torch.float16, "BF16": torch.bfloat16}


def load_model(folder: NetworkFolder, dtype: torch.dtype) -> Any:
    """The model of transformers, frozen and on the CPU."""
    torchaudio_functions()  # Transformers imports it too, and would fail with a traceback.
    if (builder := getattr(transformers, family_of(folder).builder, None)) is None:
        raise AdaptError(f"{folder.source} needs a newer transformers: pip install -U transformers")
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


def in_eight_bits(load: Callable[[], Any], family: type[Network]) -> Any:
    """The model that `load` gives, with its large products in 8 bits and the rest in a quick float.

    Those layers keep their float weights, for exports and for methods that move them. These are
    mapped from their file, and take no memory until they are read. So they are read from other
    copies of the model, a part from each, which are then dropped.
    """
    model, matrices = load(), dict[str, EightBitMatrix]()
    weights = (f"{name}.weight" for name in family.products_of(model))
    unread = {
        n: x.nbytes for n in weights if (x := model.get_parameter(n)).numel() >= LEAST_WEIGHTS
    }
    for part in runs(unread, unread.values(), _BYTES_AT_ONCE):
        copy = load()
        matrices |= {name: EightBitMatrix.of(copy.get_parameter(name)) for name in part}
    dtype = torch.bfloat16 if is_quick_in_bfloat16(model.device) else torch.float32
    for name, matrix in matrices.items():
        vars(model.get_submodule(name.removesuffix(".weight"))).update(
            eight_bits=matrix, input_dtype=dtype
        )
    statistics = (pair for pair in model.named_buffers() if ".running_" in pair[0])
    for name, weight in (*model.named_parameters(remove_duplicate=False), *statistics):
        if not (name in unread and family.calls_layers):
            weight.data = weight.data.to(dtype)
    return model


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
