"""What the libraries would work out anew for each of the tests' many commands."""

import pickle
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

from omegaconf import OmegaConf

_load, _parsed = OmegaConf.load, {}


def remember_with(patch):
    patch.setattr(OmegaConf, "load", _load_once)
    # Each pass makes a Trainer, which reads the entry points of every installed package.
    patch.setattr("lightning.fabric.utilities.registry.entry_points", cache(entry_points))
    patch.setattr("adapt.recipes.engine.memory._RELEASE_SECONDS", 60.0)


def _load_once(file):
    """A file's config follows from its bytes. Unpickling it is 25 times as quick as parsing."""
    content = Path(file.name if hasattr(file, "read") else file).read_bytes()
    if content not in _parsed:
        _parsed[content] = pickle.dumps(_load(file))
    return pickle.loads(_parsed[content])
