"""What the libraries would work out anew for each of the tests' many commands."""

import pickle
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

from hydra._internal import defaults_list
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

_load, _parsed = OmegaConf.load, {}
_interpolation_map = defaults_list._create_interpolation_map


def remember_with(patch):
    patch.setattr(OmegaConf, "load", _load_once)
    # Each composition copies the whole store, which hands out only copies anyway.
    patch.setattr(ConfigStore, "__deepcopy__", lambda store, _: store, raising=False)
    patch.setattr(defaults_list, "_create_interpolation_map", _interpolation_map_if_read)
    # Each pass makes a Trainer, which reads the entry points of every installed package.
    patch.setattr("lightning.fabric.utilities.registry.entry_points", cache(entry_points))
    patch.setattr("adapt.recipes.engine.memory._RELEASE_SECONDS", 60.0)


def _load_once(file):
    """A file's config follows from its bytes. Unpickling it is 25 times as quick as parsing."""
    content = Path(file.name if hasattr(file, "read") else file).read_bytes()
    if content not in _parsed:
        _parsed[content] = pickle.dumps(_load(file))
    return pickle.loads(_parsed[content])


def _interpolation_map_if_read(overrides, defaults, self_added):
    is_read = any(default.is_interpolation() for default in defaults)
    return _interpolation_map(overrides, defaults, self_added) if is_read else None
