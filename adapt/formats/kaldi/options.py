"""Kaldi's files of command-line options, such as `mfcc.conf` and `splice_opts`."""

from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from adapt.errors import require_at_most, require_non_negative
from adapt.formats.text import read_lines

_MAX_CONTEXT = 50
_SWITCHES = {"": True, "true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


def read_options(
    path: Path | None,
    defaults: Mapping[str, Any],
    only: Mapping[str, Any] | None = None,
    harmless: Container[str] = (),
) -> dict[str, Any]:
    """Each `--name=value`, in the type of its default. Any that would be ignored is refused.

    Some options may have `only` one value, and others are `harmless`.
    """
    found, only = dict(defaults), only or {}
    for line in read_lines(path) if path and path.exists() else ():
        for option in line.text.partition("#")[0].split():
            name, _, text = option.removeprefix("--").partition("=")
            if (name := name.replace("_", "-").lower()) in harmless:
                continue
            try:
                found[name] = _typed(text, {**only, **defaults}[name])
            except (KeyError, ValueError, OverflowError):
                raise line.error(f"{option} is not an option that is supported") from None
            if found[name] != only.get(name, found[name]):
                raise line.error(f"{option} is not supported")
    return found


def read_sizes(path: Path, defaults: Mapping[str, int]) -> list[int]:
    """Numbers of frames, in the order of their `defaults`."""
    found = read_options(path, defaults)
    return checked_sizes({f"{path}: --{name}": found[name] for name in defaults})


def checked_sizes(sizes: Mapping[str, int]) -> list[int]:
    require_non_negative(**sizes)
    require_at_most(_MAX_CONTEXT, **sizes)
    return list(map(int, sizes.values()))


def _typed(text: str, like: Any) -> Any:
    if isinstance(like, bool):
        return _SWITCHES[text.lower()]
    return text if isinstance(like, str) else type(like)(float(text))
