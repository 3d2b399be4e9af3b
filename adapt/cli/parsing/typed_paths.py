"""File names as the shell delivers them. Hydra's grammar would read many as something else."""

import re
from collections.abc import Sequence
from functools import cache
from os.path import lexists

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from adapt.cli.config_folder import CONFIGS

_NAMES = (
    "source|speech|out|run|prior|profile|profiles|words|writing|teacher|frontend|lexicon|lm|graph"
    "|mfcc|token"
    r"|data\.(corpora\.\w+\.)?(root|train|dev|test|lexicon|lm)"
    r"|model\.(source|prior|folder|graph|mfcc)"
    r"|(train_)?noise\.(path|channel)|enroll\.(sources|targets)|hydra\.sweep\.dir"
)
_PATH_SETTING = re.compile(rf"(\+{{0,2}}(?:{_NAMES})=)(?P<value>.+)", re.DOTALL)
_INTERPOLATION = re.compile(r"\$\{([\w.]*)(:?)")


def with_paths_as_typed(arguments: Sequence[str]) -> list[str]:
    """A sweep, a list, a quoted text, null and an interpolation of a real key keep their meaning.

    That is unless a file has just that name.
    """
    sweeps = any(
        x in ("-m", "--multirun") or re.match(r"\+?experiment=|hydra\.mode=", x) for x in arguments
    )
    typed = []
    for argument in arguments:
        if (match := _PATH_SETTING.fullmatch(argument)) and not _is_understood(
            match["value"], sweeps
        ):
            value = match["value"]
            parts = value.split(",") if sweeps and not lexists(value) else [value]
            argument = match[1] + ",".join(map(quoted, parts))
        typed.append(argument)
    return typed


def is_readable(key: str, value: str) -> bool:
    """Whether Hydra's grammar has any meaning for it, once a path is taken as typed."""
    try:
        return bool(
            _PATH_SETTING.fullmatch(line := f"{key}={value}")
            or OverridesParser.create().parse_override(line)
        )
    except HydraException:
        return False


def _is_understood(value: str, sweeps: bool) -> bool:
    try:
        override = OverridesParser.create().parse_override(f"key={value}")
    except HydraException:
        return False
    if override.is_sweep_override():
        return sweeps and not lexists(value)
    parsed, keys = override.value(), _INTERPOLATION.findall(value)
    if any(not resolver and key.split(".")[0] not in _keys() for key, resolver in keys):
        return False
    if keys or value[0] in "'\"[" or "\\" in value or parsed is None:
        return not lexists(value) or (parsed == value and not keys)
    return str(parsed) == value


def quoted(text: str) -> str:
    """OmegaConf would still read ${ inside the quotes."""
    literal = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return QuotedString(literal, Quote.single).with_quotes()


@cache
def _keys() -> set[str]:
    """Those at the top of any command's config."""
    texts = (path.read_text() for path in CONFIGS.glob("*.yaml"))
    keys = {key for text in texts for key in re.findall(r"^(\w+):", text, re.MULTILINE)}
    return keys | {path.name for path in CONFIGS.iterdir()} | {"", "train_noise"}
