"""A plain `--help`. Hydra's own takes over a second to list the groups."""

import string
import sys
from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any

import hydra
from omegaconf import DictConfig, OmegaConf, open_dict

from adapt.cli.default_method import with_corpora_joined
from adapt.cli.typed_paths import with_paths_as_typed

Job = Callable[[DictConfig], Any]


def hydra_command(
    configs: Path, name: str, complete: Callable[[list[str]], list[str]] = list
) -> Callable[[Job], Callable[..., Any]]:
    """As `hydra.main`. Hydra gets the command line as `complete` leaves it."""

    def decorate(job: Job) -> Callable[..., Any]:
        main = hydra.main(str(configs), name, version_base="1.3")(job)

        @wraps(job)
        def command(*given: DictConfig) -> Any:
            if given or sys.argv[1:] not in (["--help"], ["-h"]):
                typed = sys.argv
                arguments = with_corpora_joined(with_paths_as_typed(typed[1:]))
                sys.argv = [*typed[:1], *complete(arguments)]
                try:
                    with _help_as_text():
                        return main(*given)
                finally:
                    sys.argv = typed
            with suppress(BrokenPipeError):  # As under `head`.
                print(_help_text(configs, name))
            return None

        return command

    return decorate


@contextmanager
def _help_as_text() -> Iterator[None]:
    """Hydra describes one argument by an object, which argparse refuses from Python 3.14."""
    add_argument = ArgumentParser.add_argument

    def with_text(parser: ArgumentParser, *names: str, **options: Any) -> Any:
        if "--shell-completion" in names:
            options["help"] = "Install or uninstall shell completion, as in -sc install=bash"
        return add_argument(parser, *names, **options)

    ArgumentParser.add_argument = with_text  # type: ignore[assignment,method-assign]
    try:
        yield
    finally:
        del ArgumentParser.add_argument  # It is inherited.


def _help_text(configs: Path, name: str) -> str:
    with hydra.initialize_config_dir(str(configs), version_base="1.3"):
        config = hydra.compose(name, return_hydra_config=True)
    template = string.Template(config.hydra.help.template)
    with open_dict(config):
        del config["hydra"]
    groups: dict[str, list[str]] = {}
    for path in sorted(configs.glob("*/*.yaml")):
        groups.setdefault(path.parent.name, []).append(path.stem)
    choices = "".join(f"{group}: {', '.join(own)}\n" for group, own in groups.items())
    return template.substitute(APP_CONFIG_GROUPS=choices, CONFIG=OmegaConf.to_yaml(config))
