"""Kaldi's iVector extractors."""

from pathlib import Path

import numpy as np
import torch

from adapt.errors import AdaptError
from adapt.formats.kaldi.models import read_diagonal_gmm
from adapt.formats.kaldi.stream import open_object
from adapt.gmm import BackgroundModel, DiagonalGaussians
from adapt.methods.rdlt.ivector import IVectorExtractor


def read_ivector_extractor(ubm: str | Path, extractor: str | Path) -> IVectorExtractor:
    """From a `final.dubm` and a `final.ie`. As in Kaldi's output, vectors have a mean of zero."""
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
    shapes = {(matrix.shape, own.shape) for matrix, own in zip(matrices, precisions, strict=True)}
    if len(matrices) != count or shapes != {((size, matrices[0].shape[1]), (size, size))}:
        raise AdaptError(f"{extractor} does not fit {ubm}: {count} Gaussians in {size} dimensions")
    matrix, precision = (torch.from_numpy(np.stack(x)).double() for x in (matrices, precisions))
    if torch.linalg.cholesky_ex(precision).info.any():
        raise AdaptError(f"{extractor} holds a precision that is not positive definite")
    background = BackgroundModel(DiagonalGaussians(means, variances), weights)
    return IVectorExtractor.of(background, offset * matrix[..., 0], precision, matrix)
