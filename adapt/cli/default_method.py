"""Which config `adapt=` means, where that depends on the model, and which a list in `data=` means.

It must be known before Hydra composes the config, or `adapt.epochs=2` would be an unknown key.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from adapt.cli.config_folder import CONFIGS
from adapt.errors import AdaptError
from adapt.formats.network_folders import model_type, names_a_network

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
    """For a run: with `model=whisper`, `adapt=eigenvoice` is `adapt=network/eigenvoice`."""
    models = _given(arguments).get("model", "=").partition("=")[2].split(",")
    return _for_networks(arguments) if set(models) <= {"whisper", "ctc"} else list(arguments)


def with_default_method(arguments: Sequence[str]) -> list[str]:
    """For enrolment. What is wrong with the source is left for the command to say."""
    if "source" in (given := _given(arguments)):
        with suppress(HydraException):
            source = str(OverridesParser.create().parse_override(given["source"]).value())
            if names_a_network(source) and "adapt" in given:
                return _for_networks(arguments)
            if names_a_network(source):
                place = arguments.index(given["source"])
                method = "adapt=tune"
                with suppress(AdaptError, OSError):
                    method = method if model_type(source) == "whisper" else "adapt=tune_ctc"
                return [*arguments[:place], method, *arguments[place:]]
    return list(arguments)


def _given(arguments: Sequence[str]) -> dict[str, str]:
    return {line.partition("=")[0].lstrip("+"): line for line in arguments if "=" in line}


def _for_networks(arguments: Sequence[str]) -> list[str]:
    names = re.compile(rf"(?<=[=,])({'|'.join(network_forms())})(?=,|$)")
    return [names.sub(r"network/\1", x) if x.startswith("adapt=") else x for x in arguments]
