"""An adapted network as an ordinary transformers folder, or as a PEFT adapter."""

import shutil
from pathlib import Path
from typing import Any, NamedTuple

from safetensors import SafetensorError

from adapt.errors import AdaptError
from adapt.formats.networks.folders import CONFIG, is_hub_name
from adapt.formats.networks.peft_adapters import adapter_files
from adapt.neural.core.changes import Changes
from adapt.neural.core.network import Network
from adapt.neural.loading import stored_weights
from adapt.neural.source import NetworkSource
from adapt.transformers_internals import quietly

FEATURES = "preprocessor_config.json"


class Adapted(NamedTuple):
    source: NetworkSource
    network: Network  # as it was loaded from there
    changes: Changes
    quantize: str | None = None  # for another runtime: float32, float16 or int8
    language: str | None = None  # that transformers is to transcribe in, unless told otherwise

    def merged_model(self) -> Any:
        """A new model from the source's files, in their own precision."""
        model = self.source.model(stored_weights(self.source.folder)[1])
        self.network.set_language_of(model, self.language)
        self.changes.make_permanent(model, "the profile")
        return model


def write_model(folder: Path, adapted: Adapted) -> None:
    copy_descriptions(folder, adapted)
    weights = folder / "weights"
    try:
        with quietly():
            adapted.merged_model().save_pretrained(weights)
    except SafetensorError as error:
        raise AdaptError(f"cannot write the model: {error}") from None
    for path in weights.iterdir():
        if not (folder / path.name).exists():
            shutil.copymode(weights / CONFIG, path)  # Safetensors lets only the owner read.
            path.rename(folder / path.name)
    shutil.rmtree(weights)


def write_adapter(folder: Path, adapted: Adapted) -> None:
    copy_descriptions(folder, adapted)
    source, network, changes = adapted[:3]
    changes = changes or Changes.starting_low_rank(network.linear_layers(), 1, 0)
    base = source.name if is_hub_name(source.name) else str(source.folder.path.resolve())
    for name, content in adapter_files(base, changes.low_rank).items():
        (folder / name).write_bytes(content)


def copy_descriptions(folder: Path, adapted: Adapted) -> None:
    """The tokenizer's and the features' files are the source's own, which other runtimes know."""
    for path in adapted.source.folder.descriptions:
        if path.name != CONFIG:
            shutil.copyfile(path, folder / path.name)
    if not (folder / FEATURES).exists():  # Transformers 5 keeps it inside the processor's file.
        adapted.network.extractor.to_json_file(folder / FEATURES)
    adapted.network.complete_folder(folder, adapted.language)
