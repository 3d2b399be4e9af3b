"""A command's way from the shell to Hydra. Its `--help` is our own, which is short and quick."""

import string
import sys
from argparse import ArgumentParser
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from textwrap import fill
from typing import Any

import hydra
from omegaconf import DictConfig, open_dict

from adapt.cli.config_folder import options_of
from adapt.cli.parsing.default_method import with_corpora_joined
from adapt.cli.parsing.options import in_hydras_form
from adapt.cli.parsing.typed_paths import with_paths_as_typed
from adapt.errors import AdaptError
from adapt.version import version

Job = Callable[[DictConfig], Any]
Completion = Callable[[list[str]], list[str]]


def hydra_command(
    configs: Path, name: str, complete: Completion = list
) -> Callable[[Job], Callable[..., Any]]:
    """As `hydra.main`, for the `arguments` or else those of the process."""

    def decorate(job: Job) -> Callable[..., Any]:
        @wraps(job)
        def command(*given: DictConfig, arguments: Sequence[str] | None = None) -> Any:
            typed = sys.argv
            arguments = typed[1:] if arguments is None else arguments
            if given:
                return job(*given)
            if {"--help", "-h", "--version"}.intersection(arguments):
                return say(
                    f"adapt {version()}" if "--version" in arguments else _help(configs, name)
                )

            @wraps(job)
            def as_typed(config: DictConfig) -> Any:
                """Lightning starts further processes with the command line that it finds."""
                with _command_line(typed):
                    return job(config)

            try:
                overrides = overrides_for(arguments, configs, name, complete)
            except AdaptError as error:
                sys.exit(f"error: {error}")
            with _command_line([*typed[:1], *overrides]), _help_as_text():
                return hydra.main(str(configs), name, version_base="1.3")(as_typed)()

        command.overrides_for = lambda words: overrides_for(words, configs, name, complete)  # type: ignore[attr-defined]
        return command

    return decorate


def overrides_for(
    arguments: Sequence[str], configs: Path, name: str, complete: Completion
) -> list[str]:
    overrides = in_hydras_form(arguments, lambda: _defaults(configs, name)[0])
    return complete(with_corpora_joined(with_paths_as_typed(overrides)))


def say(text: str) -> None:
    with suppress(BrokenPipeError):  # As under `head`.
        print(text, flush=True)


@contextmanager
def _command_line(words: list[str]) -> Iterator[None]:
    former, sys.argv = sys.argv, words
    try:
        yield
    finally:
        sys.argv = former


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


@cache
def _defaults(configs: Path, name: str) -> tuple[DictConfig, str]:
    """A command's config, and the template of its help."""
    with hydra.initialize_config_dir(str(configs), version_base="1.3"):
        config = hydra.compose(name, return_hydra_config=True)
    template = config.hydra.help.template
    with open_dict(config):
        del config["hydra"]
    return config, template


def _help(configs: Path, name: str) -> str:
    config, template = _defaults(configs, name)
    groups = (path.name for path in sorted(configs.iterdir()) if path.is_dir())
    lines = (
        fill(", ".join(options), 100, initial_indent=f"  --{group:<11}", subsequent_indent=" " * 15)
        for group in groups
        if (options := options_of(group))[1:] and (group in config or group == "experiment")
    )
    return string.Template(template).substitute(APP_CONFIG_GROUPS="\n".join(lines)).rstrip()
