"""Which model a command means that names none."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from adapt.cli.parsing.default_method import by_key, value_of
from adapt.cli.parsing.typed_paths import quoted
from adapt.errors import AdaptError, require_network_libraries
from adapt.settings import DEFAULT_SOURCE

_OWN_CONFIG = "-cn", "--config-name", "-cp", "--config-path"
_OF_ONE_MODEL = "source", "lexicon", "lm", "graph", "mfcc", "prior"


def with_default_source(arguments: Sequence[str]) -> list[str]:
    """That for which the `profile` was last learnt, or without one, `DEFAULT_SOURCE`."""
    given = by_key(arguments)
    has_own_config = any(word.partition("=")[0] in _OWN_CONFIG for word in arguments)
    if has_own_config or given.keys() & set(_OF_ONE_MODEL):
        return list(arguments)
    source = DEFAULT_SOURCE
    if (folder := value_of(given.get("profile"))) not in ("", "None"):
        require_network_libraries("a profile")
        from adapt.api.profiles.folder import ProfileFolder
        from adapt.neural.source import source_and_prior

        with suppress(AdaptError, OSError):  # The command says so, before it loads a model.
            stored = ProfileFolder(Path(folder).expanduser()).read(with_audio=False)
            source, prior = source_and_prior(stored.learnt[0].base)
            arguments = [f"prior={quoted(prior)}", *arguments] if prior else arguments
    return [f"source={quoted(source)}", *arguments]
