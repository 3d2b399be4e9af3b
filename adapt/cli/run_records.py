"""A run records each config that it was used with, so that later defaults cannot hide its stages.

A stage is found by a hash of its settings. If today's find none, the recorded ones are tried.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from adapt.cli.objects import as_path
from adapt.cli.sweeps import PLACES
from adapt.errors import AdaptError
from adapt.formats.checkpoint import stage_id
from adapt.formats.files import write_atomically
from adapt.formats.networks.folders import read_json
from adapt.version import version

_FORMAT = 1


def record(config: DictConfig) -> None:
    """A run that may only be read is left as it is."""
    if HydraConfig.initialized():
        content = _described(config)
        path = _folder(config) / f"{stage_id(config.model.name.replace('/', '_'), content)}.json"
        with suppress(AdaptError, OSError):
            write_atomically(path, f"{json.dumps(content, indent=2)}\n".encode())


def recorded_configs(config: DictConfig) -> Iterator[DictConfig]:
    """What this command line would have meant when each was recorded, the latest first."""
    present = _described(config)
    for path in sorted(_folder(config).glob("*.json"), key=lambda path: -path.stat().st_mtime):
        with suppress(AdaptError, KeyError, TypeError):
            if (recorded := read_json(path))["format"] == _FORMAT:
                former = _under_defaults_of(recorded, present)
                if former != present["config"]:
                    yield OmegaConf.create(former)


def _under_defaults_of(recorded: dict[str, Any], present: dict[str, Any]) -> dict[str, Any]:
    """Whatever either command line chose itself is taken from the present one."""
    choices, config = recorded["choices"], recorded["config"]
    keys = [group for group, name in present["choices"].items() if choices.get(group) != name]
    typed = (line.partition("=")[0] for line in (*recorded["overrides"], *present["overrides"]))
    keys += (key for key in (key.lstrip("+~") for key in typed) if key not in choices)
    for *parents, name in (key.rpartition("@")[2].split(".") for key in (*keys, *PLACES)):
        target, source = config, present["config"]
        for parent in parents:
            target, source = target.get(parent) or {}, source.get(parent) or {}
        if name in source:
            target[name] = source[name]
        else:
            target.pop(name, None)
    return config


def _described(config: DictConfig) -> dict[str, Any]:
    hydra = HydraConfig.get()
    return {
        "format": _FORMAT,
        "version": version(),
        "overrides": list(OmegaConf.to_container(hydra.overrides.task) or ()),
        "choices": {k: x for k, x in hydra.runtime.choices.items() if not k.startswith("hydra/")},
        "config": OmegaConf.to_container(config),
    }


def _folder(config: DictConfig) -> Path:
    return as_path(config.run) / "configs"
