"""`--key value` means `key=value`, and a bare path is the speech."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from os.path import lexists

from omegaconf import DictConfig, OmegaConf

from adapt.cli.parsing.typed_paths import is_readable, quoted
from adapt.errors import AdaptError

# Hydra's own, by how many values each takes. That of --info may be left out.
_FLAGS = dict.fromkeys(
    ["-m", "--multirun", "-r", "--run", "--resolve", "--hydra-help", "-sc", "--shell-completion"], 0
)
_FLAGS |= dict.fromkeys(
    ["-c", "--cfg", "-p", "--package", "-cp", "--config-path", "-cn", "--config-name"], 1
)
_FLAGS |= dict.fromkeys(["-cd", "--config-dir", "--experimental-rerun", "-i", "--info"], 1)
_OUTSIDE_THE_CONFIG = "experiment", "hydra", "logger"


def in_hydras_form(arguments: Sequence[str], defaults: Callable[[], DictConfig]) -> list[str]:
    """The overrides, and then Hydra's flags. `defaults` gives the command's config, if need be."""
    waiting, overrides, flags, paths = list(arguments), [], [], list[str]()
    while waiting:
        word = waiting.pop(0)
        name, has_value, value = word.partition("=")
        if word == "--":
            paths, waiting = paths + waiting, []
        elif name in _FLAGS:
            takes_one = _FLAGS[name] and not has_value and waiting and "=" not in waiting[0]
            flags += [word, waiting.pop(0)] if takes_one else [word]
        elif word.startswith("-") and word != "-" and not lexists(word):
            overrides.append(_override(name, value if has_value else None, waiting, defaults()))
        elif _is_override(word):
            overrides.append(word)
        else:
            paths.append(word)
    if paths and "speech" not in defaults().keys():  # noqa: SIM118
        raise AdaptError(f"this command takes no path by itself, such as {paths[0]}; see --help")
    if paths and any(override.startswith("speech=") for override in overrides):
        raise AdaptError(f"the speech is named twice: as {paths[0]}, and by its key")
    if paths:
        listed = ",".join(map(quoted, paths))
        overrides.append(f"speech=[{listed}]" if paths[1:] else f"speech={listed}")
    return [*overrides, *flags]


def _is_override(word: str) -> bool:
    """A file may have = in its name, and a path begin with ~/."""
    is_deletion = word.startswith("~") and not word.startswith(("~/", "~\\"))
    return ("=" in word or is_deletion) and not lexists(word)


def _override(option: str, value: str | None, waiting: list[str], defaults: DictConfig) -> str:
    """Its value is taken from the `waiting` words. A switch needs none: --no-KEY turns it off."""
    key, known = option.lstrip("-").replace("-", "_"), [*map(str, defaults), *_OUTSIDE_THE_CONFIG]
    if key == "device" and key not in known and "trainer" in known:
        key = "trainer.accelerator"
    if value is None and key.startswith("no_") and _is_switch(defaults, key[3:]):
        return f"{key[3:]}=false"
    if key.partition(".")[0] not in known:
        near = "".join(f"; did you mean --{x}?" for x in get_close_matches(key, known, 1))
        raise AdaptError(f"this command has no setting {option}{near or '; see --help'}")
    follows = waiting[0] if waiting and not waiting[0].startswith("--") else None
    if (
        value is None
        and _is_switch(defaults, key)
        and str(follows).lower() not in ("true", "false")
    ):
        return f"{key}=true"
    if value is None and follows is None:
        raise AdaptError(f"{option} needs a value")
    value = waiting.pop(0) if value is None else value
    return f"{key}={value if is_readable(key, value) else quoted(value)}"


def _is_switch(defaults: DictConfig, key: str) -> bool:
    return isinstance(OmegaConf.select(defaults, key, throw_on_resolution_failure=False), bool)
