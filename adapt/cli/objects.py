"""From a node of a config to an object, with its numbers and switches checked."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra.utils import get_object, instantiate
from omegaconf import Container, DictConfig, ListConfig, OmegaConf

from adapt.data.readers.sources import read_speech
from adapt.data.utterance import Utterance
from adapt.errors import KIND_NAMES, AdaptError, require_kind

_LABELS = "name", "enroll_rounds"  # The keys of a method's config that its class does not take.


def plain(node: Container) -> Any:
    return OmegaConf.to_container(node, resolve=True, throw_on_missing=True)


def method_settings(node: Container) -> dict[str, Any]:
    """The arguments of a method, and of the methods inside it. Empty for `none`."""

    def arguments(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {key: arguments(inner) for key, inner in value.items() if key not in _LABELS}

    return arguments(plain(node))


def as_path(value: object) -> Path:
    """A command line turns a name such as 2024 into a number."""
    return Path(str(value)).expanduser()


def optional_path(value: object) -> Path | None:
    return None if value is None else as_path(value)


def speech_paths(config: DictConfig) -> list[Path]:
    speech = config.speech
    return list(map(as_path, speech if isinstance(speech, ListConfig) else [speech]))


def speech_root(config: DictConfig) -> Path:
    """The path of the speech or, of several, the first one's folder."""
    first, *others = speech_paths(config)
    return first.parent if others else first


def read_named_speech(config: DictConfig, *, transcripts: bool = True) -> list[Utterance]:
    require_kind(bool, allow_commands=(commands := config.allow_commands))
    found: dict[str, Utterance] = {}
    for path in dict.fromkeys(speech_paths(config)):
        for utterance in read_speech(path, allow_commands=commands, transcripts=transcripts):
            if found.setdefault(utterance.id, utterance) is not utterance:
                raise AdaptError(
                    f"{path} gives a second recording called {utterance.id}: name the folder"
                )
    return list(found.values())


def build(node: DictConfig, *labels: str, **objects: object) -> Any:
    """Instantiate `node` without `labels`, the keys that are not arguments of its class."""
    return build_plain({k: value for k, value in plain(node).items() if k not in labels}, **objects)


def build_corpus(node: DictConfig) -> Any:
    """Of the group `data`, whose `corpora`, if it has any, are of that group too."""
    parts = {name: build_corpus(part) for name, part in node.get("corpora", {}).items()}
    return build(
        node, "name", "tuned", "corpora", **({"corpora": parts} if "corpora" in node else {})
    )


def build_plain(settings: Mapping[str, Any], **objects: object) -> Any:
    built = instantiate(settings, _convert_="all", **objects)
    _check_arguments(settings)
    return built


def _check_arguments(settings: Any) -> None:
    if not isinstance(settings, Mapping) or not settings.get("_target_", "").startswith("adapt."):
        return
    target = get_object(settings["_target_"])
    kinds = {
        name: parameter.annotation
        for base in reversed(getattr(target, "__mro__", ()))  # It may pass arguments on.
        for name, parameter in inspect.signature(base.__init__).parameters.items()
    }
    for name, value in settings.items():
        if kinds.get(name) in tuple(KIND_NAMES):
            require_kind(kinds[name], **{name: value})
        _check_arguments(value)
