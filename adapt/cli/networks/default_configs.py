"""Writes the configs that reflect `adapt.settings`: `python -m adapt.cli.networks.default_configs`.

They are plain YAML, so any Hydra program can read them. A test checks that they are up to date.
"""

import inspect
import json
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from adapt.cli.config_folder import CONFIGS
from adapt.settings import (
    CTC_TUNING,
    AugmentationSettings,
    Decoding,
    EntropySettings,
    Limits,
    TuningSettings,
)

_HEADER = "# Written from adapt/settings.py, by `python -m adapt.cli.networks.default_configs`.\n"
_TARGETS = {
    TuningSettings: "Tuning",
    EntropySettings: "Entropy",
    AugmentationSettings: "Augmentation",
}
_SEARCH_KEYS = "fast", "guard", "beams"


def default_configs() -> dict[str, str]:
    """The content of each file, by its path below the folder of configs."""
    methods = {"tune": TuningSettings(), "tune_ctc": CTC_TUNING, "suta": EntropySettings()}
    files = {f"adapt/{name}.yaml": [*_lines(x, name)] for name, x in methods.items()}
    meanings = _meanings(Decoding)
    values = {key: f"{key}: {_yaml(getattr(Decoding, key))}" for key in _SEARCH_KEYS}
    files["_search.yaml"] = [f"{values[key]}  # {meanings[key]}" for key in _SEARCH_KEYS]
    limits = (f"  {key}: {getattr(Limits, key)}  # {x}" for key, x in _meanings(Limits).items())
    files["_limits.yaml"] = ["limits:", *limits]
    tuning = _meanings(TuningSettings)
    files["_help.yaml"] = [
        "hydra:",
        "  help:",
        "    header: |",
        *(f"      {key:<9} {meanings[key]}" for key in _SEARCH_KEYS),
        "    footer: |",
        *(
            f"      adapt.{key}={_yaml(x)}\n          {tuning[key]}"
            for key, x in _plain(TuningSettings())
        ),
    ]
    return {name: _HEADER + "".join(f"{line}\n" for line in lines) for name, lines in files.items()}


def _lines(settings: Any, name: str | None = None, parent: Any = None) -> Iterator[str]:
    """What a method inside another shares with it follows that one, should a user change it."""
    yield f"_target_: adapt.neural.methods.{_TARGETS[type(settings)]}"
    yield from [f"name: {name}"] if name else []
    for key, meaning in _meanings(type(settings)).items():
        value = getattr(settings, key)
        if type(parent) is type(settings) and value == getattr(parent, key):
            yield f"{key}: ${{..{key}}}"
        elif is_dataclass(value):
            yield f"{key}:  # {meaning}"
            label = "suta" if isinstance(value, EntropySettings) else None
            yield from (f"  {line}" for line in _lines(value, label, settings))
        else:
            yield f"{key}: {_yaml(value)}" + f"  # {meaning}" * (type(parent) is not type(settings))


def _plain(settings: Any) -> list[tuple[str, Any]]:
    return [(key, value) for key, value in vars(settings).items() if not is_dataclass(value)]


def _meanings(kind: Any) -> dict[str, str]:
    """By field, what the class's docstring says of it."""
    said = dict(re.findall(r"^    (\w+): (.*)$", inspect.getdoc(kind) or "", re.MULTILINE))
    return {field.name: said[field.name] for field in fields(kind)}


def _yaml(value: Any) -> str:
    """YAML reads 2e-05 as text."""
    return (
        f"{value:.10f}".rstrip("0")
        if isinstance(value, float) and 0 < value < 1e-3
        else json.dumps(value)
    )


if __name__ == "__main__":
    for path, content in default_configs().items():
        (CONFIGS / path).write_text(content)
