"""The default `adapt` of `adapt-enroll`, which depends on its source.

It must be known before Hydra composes the config, or `adapt.epochs=2` would be an unknown key.
"""

from collections.abc import Sequence
from contextlib import suppress

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from adapt.errors import AdaptError
from adapt.formats.network_folders import model_type, names_a_network


def with_default_method(arguments: Sequence[str]) -> list[str]:
    """What is wrong with the source is left for the command to say."""
    given = {
        key.lstrip("+"): line for line in arguments for key in line.split("=")[:1] if "=" in line
    }
    if "source" in given and "adapt" not in given:
        with suppress(HydraException):
            source = str(OverridesParser.create().parse_override(given["source"]).value())
            if names_a_network(source):
                place = arguments.index(given["source"])
                method = "adapt=tune"
                with suppress(AdaptError, OSError):
                    method = method if model_type(source) == "whisper" else "adapt=tune_ctc"
                return [*arguments[:place], method, *arguments[place:]]
    return list(arguments)
