"""The features of a Kaldi experiment, from `mfcc.conf`, its option files and `final.mat`."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from adapt.errors import AdaptError, require_at_most, require_non_negative
from adapt.features import Cmvn, Deltas, Mfcc
from adapt.formats.foreign_model import FeatureChain
from adapt.formats.kaldi.models import read_matrix
from adapt.formats.text import read_lines

log = logging.getLogger(__name__)
OPTION_FILES = "cmvn_opts", "splice_opts", "delta_opts"
_MAX_CONTEXT = 50
# By Kaldi's option, our argument and the default.
_MFCC = {
    "sample-frequency": ("sample_rate", 16000),
    "num-mel-bins": ("mel_bins", 23),
    "num-ceps": ("cepstra", 13),
    "frame-length": ("window_ms", 25.0),
    "frame-shift": ("shift_ms", 10.0),
    "low-freq": ("low_hz", 20.0),
    "high-freq": ("high_hz", 0.0),
    "preemphasis-coefficient": ("preemphasis", 0.97),
    "cepstral-lifter": ("lifter", 22.0),
}
_ONLY = {
    "use-energy": False,
    "window-type": "povey",
    "snip-edges": True,
    "remove-dc-offset": True,
    "round-to-power-of-two": True,
    "htk-compat": False,
    "subtract-mean": False,
    "vtln-warp": 1.0,
    "norm-means": True,
}
_HARMLESS = "dither", "allow-downsample", "allow-upsample", "energy-floor", "raw-energy", "channel"
_SWITCHES = {"": True, "true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


def read_features(folder: Path, conf: Path | None, dimension: int) -> FeatureChain:
    """`dimension` is that of the model."""
    if conf is None:
        log.warning("%s has no mfcc.conf, so Kaldi's defaults with --use-energy=false hold", folder)
    own = _options(conf, {name: value for name, (_, value) in _MFCC.items()})
    if conf and "use-energy" not in own:
        raise AdaptError(
            f"{conf}: only --use-energy=false is supported, and Kaldi's default is true"
        )
    try:
        extractor = Mfcc(**{argument: own[name] for name, (argument, _) in _MFCC.items()})
    except AdaptError as error:
        raise AdaptError(f"{conf}: {error}") from None
    variance = _options(folder / "cmvn_opts", {"norm-vars": False})["norm-vars"]
    size = extractor.dimension
    if (path := folder / "final.mat").exists():
        left, right = _sizes(folder / "splice_opts", {"left-context": 4, "right-context": 4})
        matrix, context = read_matrix(path).float(), max(left, right)
        if matrix.shape[1] != (left + 1 + right) * size:
            raise AdaptError(
                f"{path} takes {matrix.shape[1]} values, not {left + 1 + right} frames of {size} "
                "MFCCs. Pitch, PLP and offsets are not supported; is the right mfcc.conf named?"
            )
        matrix = torch.nn.functional.pad(
            matrix, ((context - left) * size, (context - right) * size)
        )
    else:
        deltas = Deltas(*_sizes(folder / "delta_opts", {"delta-order": 2, "delta-window": 2}))
        matrix, context = torch.kron(deltas.filters, torch.eye(size)), deltas.reach
    if len(matrix) != dimension:
        raise AdaptError(
            f"the model in {folder} takes {dimension} values a frame, and its features have "
            f"{len(matrix)}. Pitch and PLP are not supported; is the right mfcc.conf named?"
        )
    return FeatureChain(extractor, Cmvn("speaker", variance=variance), matrix, context)


def _sizes(path: Path, defaults: Mapping[str, int]) -> list[int]:
    found = _options(path, defaults)
    sizes = {f"{path}: --{name}": found[name] for name in defaults}
    require_non_negative(**sizes)
    require_at_most(_MAX_CONTEXT, **sizes)
    return list(sizes.values())


def _options(path: Path | None, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Each `--name=value`, in the type of its default. Any that would be ignored is refused."""
    found, known = dict(defaults), {**_ONLY, **defaults}
    for line in read_lines(path) if path and path.exists() else ():
        for option in line.text.partition("#")[0].split():
            name, _, text = option.removeprefix("--").partition("=")
            if (name := name.replace("_", "-").lower()) in _HARMLESS:
                continue
            try:
                found[name] = _typed(text, known[name])
            except (KeyError, ValueError, OverflowError):
                raise line.error(f"{option} is not an option that is supported") from None
            if found[name] != _ONLY.get(name, found[name]):
                raise line.error(f"{option} is not supported")
    return found


def _typed(text: str, like: Any) -> Any:
    if isinstance(like, bool):
        return _SWITCHES[text.lower()]
    return text if isinstance(like, str) else type(like)(float(text))
