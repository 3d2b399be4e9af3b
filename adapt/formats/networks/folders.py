"""The folders of transformers' models, on disk or from the Hugging Face Hub.

Only JSON, text and safetensors are read. A folder's own code is never run, and nothing unpickled.
"""

import json
import re
from functools import cached_property
from pathlib import Path
from typing import Any

from adapt.errors import AdaptError
from adapt.formats.files import digest_of
from adapt.formats.networks.hub import HubName

CONFIG, ADAPTER_CONFIG = "config.json", "adapter_config.json"
REPORT = "adapted.json"  # in every folder that an enrolment wrote
_SHARD = re.compile(r"model-\d+-of-(\d+)\.safetensors")
_FEATURES = "preprocessor_config.json", "processor_config.json"
_VOCABULARIES = "tokenizer.json", "vocab.json", "vocab.txt"
_WEIGHTS = "model.safetensors", "model-*.safetensors"
_DESCRIPTIONS = "*.json", "merges.txt", "vocab.txt", "*.model"
_PICKLES = "*.bin", "*.pt", "*.pth", "*.ckpt"


def is_hub_name(source: str) -> bool:
    return HubName.of(source) is not None


def names_a_network(source: str) -> bool:
    folder = Path(source).expanduser()
    if any((folder / name).exists() for name in ("mdef", "final.mdl")):
        return False
    return is_hub_name(source) or any((folder / x).is_file() for x in (CONFIG, ADAPTER_CONFIG))


def model_type(source: str) -> str | None:
    """As its config names it, or that of an adapter's model. It downloads no weights."""
    if name := HubName.of(source):
        return read_json(_one_file(name, CONFIG)).get("model_type")
    if (config := Path(source).expanduser() / CONFIG).is_file():
        return read_json(config).get("model_type")
    base = str(read_json(config.with_name(ADAPTER_CONFIG)).get("base_model_name_or_path"))
    return model_type(base) if is_hub_name(base) or Path(base, CONFIG).is_file() else None


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except json.JSONDecodeError as error:
        raise AdaptError.at(path, error.lineno, f"it is not JSON: {error.msg}") from None
    except UnicodeError:
        raise AdaptError(f"{path} is not text in UTF-8") from None
    if not isinstance(content, dict):
        raise AdaptError(f"{path} does not hold a JSON object")
    return content


class NetworkFolder:
    """`source` is a folder, or a name on the hub, which is downloaded to the hub's cache."""

    def __init__(self, source: str) -> None:
        self.source, self.hub_name = source, HubName.of(source)
        self.path = Path(source).expanduser()
        if self.hub_name:
            # Weights come last, so that an interrupted download does not pass for a whole one.
            patterns = [*_DESCRIPTIONS, *_WEIGHTS]
            self.path = self.hub_name.snapshot(patterns, _is_whole, _has_weights)
        if not (self.path / CONFIG).is_file():
            cause = f"has no {CONFIG}" if self.path.is_dir() else "is not a folder"
            raise AdaptError(f"{source} {cause}; a name on the hub is like openai/whisper-tiny")
        self.config = read_json(self.path / CONFIG)
        self.weights = self._files(*_WEIGHTS)
        if not self.weights:
            pickled = any(self._files(*_PICKLES)) or is_hub_name(source)
            raise AdaptError(
                f"{source} has no model.safetensors"
                + ". Weights in other files are not read, since unpickling can run code" * pickled
            )

    @property
    def revision(self) -> str | None:
        """The commit, of a model from the hub."""
        return self.path.name if self.hub_name else None

    def other_revisions(self) -> list[str]:
        """As sources, the other commits in the cache that its name may mean."""
        if not (name := self.hub_name):
            return []
        others = (
            cached for cached in name.cached() if cached != self.path and _has_weights(cached)
        )
        return [str(name._replace(revision=snapshot.name)) for snapshot in others]

    @property
    def descriptions(self) -> list[Path]:
        """The files of the configuration, the features and the tokenizer."""
        others = ".index.json", REPORT, ADAPTER_CONFIG, "trainer_state.json", "results.json"
        return [path for path in self._files(*_DESCRIPTIONS) if not path.name.endswith(others)]

    @cached_property
    def digest(self) -> str:
        """Of the weights, so that a model can move or be renamed."""
        return digest_of(self.weights)

    def further_file(self, name: str) -> Path:
        """One that is downloaded only when it is needed."""
        path = self.path / name
        if not path.is_file() and self.hub_name:
            path = _one_file(self.hub_name._replace(revision=self.revision), name)
        if not path.is_file():
            raise AdaptError(f"{self.source} has no {name}")
        return path

    def _files(self, *patterns: str) -> list[Path]:
        return sorted(path for pattern in patterns for path in self.path.glob(pattern))


def _one_file(name: HubName, file: str) -> Path:
    return name.snapshot([file], lambda snapshot: (snapshot / file).is_file()) / file


def _has_weights(snapshot: Path) -> bool:
    files = {path.name for path in snapshot.glob("*") if path.is_file()}
    shard_counts = [int(match[1]) for name in files if (match := _SHARD.fullmatch(name))]
    has_all_shards = set(shard_counts) == {len(shard_counts)}
    return CONFIG in files and (_WEIGHTS[0] in files or has_all_shards)


def _is_whole(snapshot: Path) -> bool:
    """Another program may have fetched only the model, or only its processor."""
    return _has_weights(snapshot) and all(
        any((snapshot / name).is_file() for name in names) for names in (_FEATURES, _VOCABULARIES)
    )
