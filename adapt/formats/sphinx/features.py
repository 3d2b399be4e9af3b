"""The features that a Sphinx model's `feat.params` asks for."""

import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import torch

from adapt.errors import AdaptError, listing
from adapt.features.sphinx import SphinxCmn, SphinxMfcc, SphinxSettings
from adapt.formats.foreign_model import FeatureChain
from adapt.formats.sphinx.arrays import read_cube
from adapt.formats.text import Line, read_lines

_CONTEXT = 4
# The weights of the cepstra of neighbouring frames.
_TAPS = {"c": {0: 1}, "d": {2: 1, -2: -1}, "ld": {4: 1, -4: -1}, "dd": {3: 1, -1: -1, 1: -1, -3: 1}}
_ALL, _ENERGY, _SHAPE = slice(None), slice(1), slice(1, None)
_ENERGIES = [("c", _ENERGY), ("d", _ENERGY), ("dd", _ENERGY)]
_KINDS = {  # For each stream, its blocks.
    **{
        f"1s_{'_'.join(blocks)}": [[(block, _ALL) for block in blocks]]
        for blocks in (["c"], ["c", "d"], ["c", "d", "dd"], ["c", "d", "ld", "dd"])
    },
    "s3_1x39": [[("c", _SHAPE), ("d", _SHAPE), *_ENERGIES, ("dd", _SHAPE)]],
    "s2_4x": [[("c", _SHAPE)], [("d", _SHAPE), ("ld", _SHAPE)], _ENERGIES, [("dd", _SHAPE)]],
}
_SWITCHES = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_ONLY = {"agc": "none", "doublebw": False, "logspec": False, "smoothspec": False, "warp_params": ""}
_RANGE = re.compile(r"(\d{1,4})(?:-(\d{1,4}))?")


class _Params:
    """Pairs of `-name value`, any number to a line."""

    def __init__(self, path: Path) -> None:
        self.given: dict[str, tuple[str, Line]] = {}
        for line in read_lines(path) if path.exists() else ():
            words = [] if line.text.startswith("#") else line.fields
            if len(words) % 2 or not all(name.startswith("-") for name in words[::2]):
                raise line.error("expected -NAME VALUE")
            for name, value in zip(words[::2], words[1::2], strict=True):
                self.given[name[1:]] = value.strip("'\""), line

    def get(self, name: str, default: Any, choices: Any = None) -> Any:
        """Of the type of the default."""
        if name not in self.given:
            return default
        text, line = self.given[name]
        try:
            if isinstance(default, bool):
                value: Any = _SWITCHES[text.lower()]
            else:
                value = text if isinstance(default, str) else type(default)(float(text))
        except (KeyError, ValueError, OverflowError):
            raise line.error(f"-{name} needs a value such as {default}, not {text}") from None
        if choices is not None and value not in choices:
            only = f"; only {listing(list(choices))}" if len(choices) > 1 else ""
            raise line.error(f"-{name} {text} is not supported{only}")
        return value


def read_features(folder: Path) -> tuple[FeatureChain, list[int]]:
    """Also the width of each stream. Live mean normalisation is taken for that of a batch."""
    params = _Params(path := folder / "feat.params")
    for name, value in _ONLY.items():
        params.get(name, value, [value])
    settings = SphinxSettings(
        **{x.name: params.get(x.name, x.default) for x in fields(SphinxSettings)}
    )
    try:
        extractor = SphinxMfcc(settings)
    except AdaptError as error:
        raise AdaptError(f"{path}: {error}") from None
    scope = params.get("cmn", "live", ("batch", "current", "live", "prior", "none"))
    cmn = SphinxCmn(mean=scope != "none", variance=params.get("varnorm", False))
    kind = _KINDS[params.get("feat", "1s_c_d_dd", _KINDS)]
    streams = [
        np.concatenate([_block(*block, settings.ncep) for block in blocks]) for blocks in kind
    ]
    if (transform := folder / "feature_transform").exists():
        matrix = read_cube(transform)[0][: params.get("ldadim", 0) or None]
        if [matrix.shape[1]] != list(map(len, streams)):
            raise AdaptError(f"{transform} does not fit the features of {path}")
        streams = [matrix @ streams[0]]
    if "svspec" in params.given:
        streams = [
            streams[0][rows] for rows in _subvectors(*params.given["svspec"], len(streams[0]))
        ]
    chain = FeatureChain(
        extractor, cmn, torch.from_numpy(np.concatenate(streams)).float(), _CONTEXT
    )
    return chain, list(map(len, streams))


def _block(name: str, cepstra: slice, size: int) -> np.ndarray:
    taps = [[_TAPS[name].get(lag, 0) for lag in range(-_CONTEXT, _CONTEXT + 1)]]
    return np.kron(taps, np.eye(size)[cepstra])


def _subvectors(text: str, line: Line, width: int) -> list[list[int]]:
    streams: list[list[int]] = []
    for stream in text.split("/"):
        streams.append([])
        for span in map(_RANGE.fullmatch, stream.split(",")):
            if not span or not int(span[1]) <= int(span[2] or span[1]) < width:
                raise line.error(f"-svspec needs ranges under {width}, such as 0-12/13-25/26-38")
            streams[-1] += range(int(span[1]), int(span[2] or span[1]) + 1)
    return streams
