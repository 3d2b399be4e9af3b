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
from adapt.formats.hub import downloaded

CONFIG, ADAPTER_CONFIG = "config.json", "adapter_config.json"
REPORT = "adapted.json"  # in every folder that an enrolment wrote
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")
_WEIGHTS = "model.safetensors", "model-*.safetensors"
_DESCRIPTIONS = "*.json", "merges.txt", "vocab.txt", "*.model"
_PICKLES = "*.bin", "*.pt", "*.pth", "*.ckpt"


def is_hub_name(source: str) -> bool:
    """Of the form owner/name, and neither a folder nor a missing place in one."""
    return bool(_HUB_NAME.fullmatch(source)) and not Path(source).parent.exists()


def names_a_network(source: str) -> bool:
    folder = Path(source).expanduser()
    if any((folder / name).exists() for name in ("mdef", "final.mdl")):
        return False
    return is_hub_name(source) or any((folder / x).is_file() for x in (CONFIG, ADAPTER_CONFIG))


def model_type(source: str) -> str | None:
    """As its config names it, or that of an adapter's model. It downloads no weights."""
    if is_hub_name(source):
        return read_json(downloaded(source, [CONFIG]) / CONFIG).get("model_type")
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
        self.source = source
        self.path = Path(source).expanduser()
        if is_hub_name(source):
            # Weights come last, so that an interrupted download does not pass for a whole one.
            self.path = downloaded(source, [*_DESCRIPTIONS, *_WEIGHTS])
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
        if not path.is_file() and is_hub_name(self.source):
            path = downloaded(self.source, [name]) / name
        if not path.is_file():
            raise AdaptError(f"{self.source} has no {name}")
        return path

    def _files(self, *patterns: str) -> list[Path]:
        return sorted(path for pattern in patterns for path in self.path.glob(pattern))
