"""Which config `adapt=` means, where that depends on the model, and which a list in `data=` means.

It must be known before Hydra composes the config, or `adapt.epochs=2` would be an unknown key.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from adapt.cli.config_folder import CONFIGS, options_of, store_method
from adapt.errors import AdaptError, require_network_libraries
from adapt.formats.networks.folders import model_type, names_a_network

_SEVERAL = re.compile(r"data=\[\s*(\w+(?:\s*,\s*\w+)+)\s*\]")


def with_corpora_joined(arguments: Sequence[str]) -> list[str]:
    """Hydra would merge the configs of `data=[a,b]`. Each goes under `data.corpora` instead."""
    joined = []
    for argument in arguments:
        if match := _SEVERAL.fullmatch(argument):
            names = dict.fromkeys(re.findall(r"\w+", match[1]))
            joined += ["data=several", *(f"+data@data.corpora.{name}={name}" for name in names)]
        else:
            joined.append(argument)
    return joined


def network_forms() -> set[str]:
    """The methods of GMM-HMMs that have a config for networks too."""
    return {path.stem for path in CONFIGS.glob("adapt/network/[!_]*.yaml")}


def with_network_forms(arguments: Sequence[str]) -> list[str]:
    """For a run: with a network, `adapt=eigenvoice` is `adapt=network/eigenvoice`."""
    given = by_key(arguments)
    models = given.get("model", "=").partition("=")[2].split(",")
    if not all(map(_is_network, models)):
        return list(arguments)
    return _with_method(arguments, "model.source" if models == ["network"] else None)


def with_default_method(arguments: Sequence[str]) -> list[str]:
    """For enrolment. What is wrong with the source is left for the command to say."""
    source = value_of(by_key(arguments).get("source"))
    return _with_method(arguments, "source") if source and names_a_network(source) else [*arguments]


def _is_network(model: str) -> bool:
    path = CONFIGS / "model" / f"{model}.yaml"
    return (
        model in options_of("model") and "_target_: adapt.cli.network_models." in path.read_text()
    )


def _with_method(arguments: Sequence[str], source_key: str | None) -> list[str]:
    """If none is named, it is that which the family of the source says."""
    given = by_key(arguments)
    if "adapt" in given or source_key not in given:
        names = re.compile(rf"(?<=[=,])({'|'.join(network_forms())})(?=,|$)")
        return [names.sub(r"network/\1", x) if x.startswith("adapt=") else x for x in arguments]
    name, place = "tune", arguments.index(given[source_key])
    with suppress(AdaptError, OSError, KeyError):
        require_network_libraries("a network")
        from adapt.neural.families import FAMILIES

        name, tuning, *_ = FAMILIES[str(model_type(value_of(given[source_key])))].defaults
        store_method(name, tuning)
    return [*arguments[:place], f"adapt={name}", *arguments[place:]]


def by_key(arguments: Sequence[str]) -> dict[str, str]:
    return {line.partition("=")[0].lstrip("+"): line for line in arguments if "=" in line}


def value_of(override: str | None) -> str:
    with suppress(HydraException):
        return str(OverridesParser.create().parse_override(override).value()) if override else ""
    return ""
