"""The public signatures and the config keys of this checkout, as plain values."""

import inspect
import tomllib
from functools import cache
from importlib import import_module

from hydra import compose, initialize_config_dir
from hydra.utils import get_object
from omegaconf import OmegaConf

from adapt.cli.commands import CONFIGS
from adapt.cli.default_method import network_forms
from tests.commands import PROJECT

PUBLIC = [
    "data",
    "errors",
    "features",
    "formats.kaldi",
    "frontend",
    "gmm",
    "hmm",
    "methods",
    "scoring",
    "search",
]
ATTACHING = "adapt.attach", "adapt.recipes.neural.attaching.Attachment"
API = [
    f"adapt.{name}"
    for name in ("load", "Model", "Profile", "Segment", "Transcript", "Verdict", "Word")
]


def parameters(function):
    """The public ones, each as [name, kind, the default's repr or None]."""

    def default(value):
        plain = value is None or isinstance(value, bool | int | float | str | tuple)
        return None if value is inspect.Parameter.empty else repr(value) if plain else "object"

    signature = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in signature if p.name[0] != "_"]


def members(value):
    """By name, the parameters of a class's own methods; None for its other attributes."""
    if not inspect.isclass(value):
        return {"()": parameters(value)}
    ours = [base for base in value.__mro__ if base.__module__.startswith("adapt.")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    names |= {"__init__"} & {name for base in ours for name in vars(base)}
    found = {name: getattr(value, name) for name in sorted(names)}
    return {
        name: parameters(own) if inspect.isfunction(own) or inspect.ismethod(own) else None
        for name, own in found.items()
    }


def signatures():
    modules = [import_module(name) for name in ("adapt", *(f"adapt.{own}" for own in PUBLIC))]
    found = {
        f"{module.__name__}.{name}": members(getattr(module, name))
        for module in modules
        for name in getattr(module, "__all__", ["AdaptError"])
    }
    found |= {name: members(get_object(name)) for name in (*ATTACHING, *API)}
    # Of a network's methods, only what a config passes is public.
    values = (pair for choice in config_choices() for pair in settings(choice).items())
    targets = {x for key, x in values if key.endswith("_target_") and x.startswith("adapt.neural")}
    return found | {x: {"__init__": members(get_object(x))["__init__"]} for x in sorted(targets)}


def commands():
    return tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["scripts"]


def config_choices():
    """Each command alone, and `train` with each option of each group."""
    parts = "command", "common", "source", "sweep", "_limits", "_help", "_search"
    own = [path.stem for path in sorted(CONFIGS.glob("*.yaml")) if path.stem not in parts]
    own += [f"train adapt=network/{name}" for name in sorted(network_forms())]
    return own + [f"train {x.parent.name}={x.stem}" for x in sorted(CONFIGS.glob("*/*.yaml"))]


@cache
def settings(choice):
    """By dotted key, unresolved. For an option of a group, only what it changes in `train`."""
    name, *overrides = choice.split()
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        found = dict(_flat(OmegaConf.to_container(compose(name, overrides))))
    if not overrides:
        return found
    group, plain = overrides[0].partition("=")[0], settings(name)
    return {k: x for k, x in found.items() if k.startswith(f"{group}.") or plain.get(k, ...) != x}


def _flat(node, prefix=""):
    for name, value in node.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
