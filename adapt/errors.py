"""The error and the warnings that blame the input rather than the program."""

import logging
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, Self

log = logging.getLogger(__name__)

MOST_NAMED = 20
KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number"}
# As a warning's `extra`, it says that thousands of files may give the like. Commands count those.
REPEATS = {"repeats": True}


class AdaptError(ValueError):
    """Input or settings that cannot be used. The commands print it without a traceback."""

    @classmethod
    def at(cls, path: Path, line: int, cause: str) -> Self:
        return cls(f"{path}, line {line}: {cause}")


_collected: ContextVar[list[str] | None] = ContextVar("problems", default=None)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Inside, readers note what they `report` in the list, and go on with the next line."""
    problems: list[str] = []
    token = _collected.set(problems)
    try:
        yield problems
    finally:
        _collected.reset(token)


def report(error: AdaptError) -> None:
    """Raises it, unless problems are being collected."""
    if (problems := _collected.get()) is None:
        raise error
    problems.append(str(error))


@contextmanager
def recoverable() -> Iterator[None]:
    """An error inside is reported."""
    try:
        yield
    except AdaptError as error:
        report(error)


def listing(names: Collection[str], most: int = MOST_NAMED) -> str:
    """Names for a message, cut short when there are many."""
    shown = ", ".join(islice(names, most))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def warn_of_failures(consequence: str, causes: Mapping[str, str]) -> None:
    for name, cause in islice(causes.items(), MOST_NAMED):
        log.warning("%s: %s: %s", consequence, name, cause)
    if len(causes) > MOST_NAMED:
        log.warning("%s: %d more", consequence, len(causes) - MOST_NAMED)


def require_kind(kind: type, **settings: object) -> None:
    """A command line reads `no` as text, which Python would take for true."""
    for name, value in settings.items():
        if not isinstance(value, int | float) or (kind is int and value % 1):
            raise AdaptError(f"{name} must be {KIND_NAMES[kind]}, not {value!r}")


def require_positive(**settings: float) -> None:
    for name, value in settings.items():
        if not isinstance(value, int | float) or not value > 0:
            raise AdaptError(f"{name} must be a number above 0, not {value!r}")


def require_non_negative(**settings: float) -> None:
    for name, value in settings.items():
        if not isinstance(value, int | float) or not value >= 0:
            raise AdaptError(f"{name} must be a number from 0 up, not {value!r}")


def require_at_most(limit: float, **settings: float) -> None:
    for name, value in settings.items():
        if value > limit:
            raise AdaptError(f"{name} may be at most {limit}, not {value}")


def require_share(**settings: float) -> None:
    for name, value in settings.items():
        if not isinstance(value, int | float) or not 0 <= value <= 1:
            raise AdaptError(f"{name} must be from 0 to 1, not {value!r}")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise AdaptError(f"{name} must be one of {listing(choices)}, not {value!r}")


def require_extra(purpose: str, *modules: str, extra: str = "neural") -> None:
    """The `modules` come with that `extra`."""
    if missing := [name for name in modules if find_spec(name) is None]:
        raise AdaptError(
            f"{purpose} needs {listing(missing)}, of the extra `{extra}`. In a clone, that is: "
            f'pip install -e ".[{extra}]"'
        )


def torchaudio_functions() -> Any:
    """`torchaudio.functional`. PyPI's build does not load beside a torch for the CPU alone."""
    try:
        return import_module("torchaudio.functional")
    except (ImportError, OSError) as error:
        raise AdaptError(
            f"this needs torchaudio, which does not load beside torch {version('torch')} "
            f"({error}). Install matching builds of the two, as by: "
            "pip install --force-reinstall torch torchaudio"
        ) from error


def require_network_libraries(purpose: str) -> None:
    require_extra(purpose, "transformers", "rapidfuzz", "psutil", "silero_vad")
