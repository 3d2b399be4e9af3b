"""The features of a Kaldi experiment, from `mfcc.conf`, its option files and `final.mat`."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.features import Cmvn, Deltas, Mfcc
from adapt.features.centred import CentredMfcc
from adapt.formats.foreign_model import FeatureChain
from adapt.formats.kaldi.models import read_matrix
from adapt.formats.kaldi.options import read_options, read_sizes
from adapt.gmm import Mixtures

log = logging.getLogger(__name__)
OPTION_FILES = "cmvn_opts", "splice_opts", "delta_opts"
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
    "remove-dc-offset": True,
    "round-to-power-of-two": True,
    "htk-compat": False,
    "subtract-mean": False,
    "vtln-warp": 1.0,
}
_HARMLESS = "dither", "allow-downsample", "allow-upsample", "energy-floor", "raw-energy", "channel"
_PLP = "lpc-order", "compress-factor", "cepstral-scale"
# Of a cepstrum: the MFCCs of speech have about 15, and its PLP coefficients about 1.
_LEAST_DEVIATION = 3.0
# Kaldi's recipes splice 4 frames to either side unless `splice_opts` says otherwise.
SPLICE = {"left-context": 4, "right-context": 4}


def read_features(folder: Path, conf: Path | None, mixtures: Mixtures) -> FeatureChain:
    """Those that the model in `folder` takes."""
    is_plp = conf is not None and "plp" in conf.name.lower()
    if conf is None:
        log.warning("%s has no mfcc.conf, so Kaldi's defaults with --use-energy=false hold", folder)
    defaults = {name: value for name, (_, value) in _MFCC.items()} | {"snip-edges": True}
    options = read_options(conf, defaults, _ONLY, _HARMLESS + _PLP * is_plp)
    if conf and "use-energy" not in options and not is_plp:
        raise AdaptError(
            f"{conf}: only --use-energy=false is supported, and Kaldi's default is true"
        )
    settings = {argument: options[name] for name, (argument, _) in _MFCC.items()}
    extractor = extractor_of(conf, settings, snip_edges=options["snip-edges"])
    cmvn = read_options(folder / "cmvn_opts", {"norm-vars": False}, {"norm-means": True})
    if (path := folder / "final.mat").exists():
        matrix, context = spliced(path, extractor, *read_sizes(folder / "splice_opts", SPLICE))
    else:
        sizes = read_sizes(folder / "delta_opts", {"delta-order": 2, "delta-window": 2})
        matrix, context = with_deltas(extractor, Deltas(*sizes))
    if len(matrix) != (dimension := mixtures.gaussians.dimension):
        raise AdaptError(
            f"the model in {folder} takes {dimension} values a frame, and its features have "
            f"{len(matrix)}. Is its final.mat missing, or another mfcc.conf named? Pitch is not "
            "supported"
        )
    return FeatureChain(extractor, Cmvn("speaker", variance=cmvn["norm-vars"]), matrix, context)


def extractor_of(origin: Path | None, settings: Mapping[str, Any], *, snip_edges: bool) -> Mfcc:
    try:
        return (Mfcc if snip_edges else CentredMfcc)(**settings)
    except AdaptError as error:
        raise AdaptError(f"{origin}: {error}") from None


def spliced(path: Path, extractor: Mfcc, left: int, right: int) -> tuple[Tensor, int]:
    """The matrix in a file, widened to as many frames on either side, and that number."""
    matrix, context, size = read_matrix(path).float(), max(left, right), extractor.dimension
    if matrix.shape[1] != (left + 1 + right) * size:
        raise AdaptError(
            f"{path} takes {matrix.shape[1]} values, not {left + 1 + right} frames of {size} "
            "MFCCs. Are the settings of the features right? Pitch and offsets are not supported"
        )
    margins = (context - left) * size, (context - right) * size
    return torch.nn.functional.pad(matrix, margins), context


def with_deltas(extractor: Mfcc, deltas: Deltas) -> tuple[Tensor, int]:
    return torch.kron(deltas.filters, torch.eye(extractor.dimension)), deltas.reach


def looks_like_plp(features: FeatureChain, mixtures: Mixtures) -> bool | None:
    """By the scale of cepstra that would give the model's spread. None if that is normalised."""
    if features.cmvn.variance:
        return None
    pool = mixtures.gaussians
    spread = (pool.means.var(0, correction=0) + pool.variances.mean(0)).sum()
    return bool((spread / features.matrix.square().sum()).sqrt() < _LEAST_DEVIATION)
