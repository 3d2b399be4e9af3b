"""Kaldi's iVector extractors."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from adapt.errors import AdaptError, listing
from adapt.formats.kaldi.models import read_diagonal_gmm, read_matrix
from adapt.formats.kaldi.options import checked_sizes, read_options
from adapt.formats.kaldi.provenance import first_file
from adapt.formats.kaldi.stream import open_object
from adapt.gmm import BackgroundModel, DiagonalGaussians
from adapt.methods.rdlt.ivector import IVectorExtractor
from adapt.methods.rdlt.online_ivector import OnlineIVectorExtractor, OnlineSettings

_GLOBAL_SUMS = "global_cmvn.stats"
_VOSK_MAX_COUNT = 100.0  # It stands in Vosk's code, not in its models.
# The paths that a config holds are those of the machine that trained it.
_HARMLESS = (
    *("lda-matrix", "global-cmvn-stats", "cmvn-config", "splice-config", "diag-ubm"),
    *("ivector-extractor", "use-most-recent-ivector", "greedy-ivector-extractor"),
)


def read_ivector_extractor(ubm: str | Path, extractor: str | Path) -> IVectorExtractor:
    """From a `final.dubm` and a `final.ie`: Kaldi's `ivector-extract`, on the frames as given.

    As in Kaldi's output, vectors have a mean of zero.
    """
    if Path(extractor).with_name(_GLOBAL_SUMS).exists():
        warnings.warn(
            f"{extractor} is an online extractor. For the vectors that a chain or Vosk model "
            "expects, use adapt.formats.kaldi.read_online_ivector_extractor on its folder",
            stacklevel=2,
        )
    return IVectorExtractor.of(*_read_parts(ubm, extractor))


def read_online_ivector_extractor(folder: str | Path, **options: float) -> OnlineIVectorExtractor:
    """Kaldi's `ivector-extract-online2`, from an extractor's folder or that of a Vosk model.

    Its options come from the files in the folder, and from `ivector_extractor.conf` in or beside
    it. `options` replace them, as in `max_count=100`.
    """
    top = Path(folder).expanduser()
    if not (found := first_file([top, top / "ivector", top / "ivector_extractor"], "final.ie")):
        raise AdaptError(f"{top} holds no final.ie")
    settings, folder = _online_settings(found.parent, options), found.parent
    parts = _read_parts(folder / "final.dubm", found)
    projection, sums = read_matrix(folder / "final.mat"), read_matrix(folder / _GLOBAL_SUMS)
    if len(sums) != 2 or sums.shape[1] < 2 or not sums[0, -1] > 0:
        raise AdaptError(f"{folder / _GLOBAL_SUMS} does not hold the sums of any frames")
    frames, size = settings.left_context + 1 + settings.right_context, sums.shape[1] - 1
    if projection.shape[1] - frames * size not in (0, 1) or len(projection) != parts[1].shape[1]:
        raise AdaptError(
            f"{folder / 'final.mat'} does not take {frames} frames of {size} values to the "
            f"extractor's {parts[1].shape[1]}"
        )
    moments = torch.cat([sums[:, :-1].flatten(), sums[0, -1:]])
    return OnlineIVectorExtractor(settings, projection, moments, *parts)


def _online_settings(folder: Path, options: Mapping[str, float]) -> OnlineSettings:
    values: dict[str, Any] = {
        x.replace("_", "-"): default for x, default in asdict(OnlineSettings()).items()
    }
    values["online-cmvn-iextractor"] = (folder / "online_cmvn_iextractor").exists()
    if folder.name == "ivector" and (folder / "splice.conf").exists():
        values["max-count"] = _VOSK_MAX_COUNT
    places = [folder, folder / "conf", folder.resolve().parent / "conf"]
    for names in (
        ("splice_opts", "splice.conf"),
        ("online_cmvn.conf",),
        ("ivector_extractor.conf",),
    ):
        values = read_options(first_file(places, *names), values, harmless=_HARMLESS)
    named = {name.replace("-", "_"): value for name, value in values.items()}
    if unknown := options.keys() - named.keys():
        raise AdaptError(f"there is no option {listing(sorted(unknown))}, only {listing(named)}")
    named.update(options)
    settings = OnlineSettings(**named)
    checked_sizes(
        {f"{folder}: {x}": getattr(settings, x) for x in ("left_context", "right_context")}
    )
    return settings


def _read_parts(
    ubm: str | Path, extractor: str | Path
) -> tuple[BackgroundModel, Tensor, Tensor, Tensor]:
    """The background model, and the extractor's means, precisions and loadings."""
    weights, means, variances = (
        torch.from_numpy(x).float() for x in read_diagonal_gmm(open_object(ubm))
    )
    stream = open_object(extractor)
    stream.expect("<IvectorExtractor>")
    stream.expect("<w>")
    if stream.array(2).size:
        raise stream.error("an extractor whose weights depend on the iVector is not supported")
    stream.expect("<w_vec>")
    stream.array(1)
    stream.expect("<M>")
    matrices = [stream.array(2) for _ in range(stream.integer())]
    stream.expect("<SigmaInv>")
    precisions = [stream.symmetric() for _ in matrices]
    stream.expect("<IvectorOffset>")
    offset, (count, size) = stream.real(), means.shape
    shapes = {
        (matrix.shape, precision.shape)
        for matrix, precision in zip(matrices, precisions, strict=True)
    }
    if len(matrices) != count or shapes != {((size, matrices[0].shape[1]), (size, size))}:
        raise AdaptError(f"{extractor} does not fit {ubm}: {count} Gaussians in {size} dimensions")
    matrix, precision = (torch.from_numpy(np.stack(x)).double() for x in (matrices, precisions))
    if torch.linalg.cholesky_ex(precision).info.any():
        raise AdaptError(f"{extractor} holds a precision that is not positive definite")
    background = BackgroundModel(DiagonalGaussians(means, variances), weights)
    return background, offset * matrix[..., 0], precision, matrix
