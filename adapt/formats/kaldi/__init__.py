"""Kaldi's models, trees, transforms, graphs, lattices and iVector extractors, binary or text."""

from adapt.formats.kaldi.graphs import read_graph
from adapt.formats.kaldi.ivectors import read_ivector_extractor, read_online_ivector_extractor
from adapt.formats.kaldi.lattices import read_lattices
from adapt.formats.kaldi.models import (
    KaldiModel,
    read_basis,
    read_matrix,
    read_model,
    read_transforms,
    read_tree,
)

__all__ = [
    "KaldiModel",
    "read_basis",
    "read_graph",
    "read_ivector_extractor",
    "read_lattices",
    "read_matrix",
    "read_model",
    "read_online_ivector_extractor",
    "read_transforms",
    "read_tree",
]
